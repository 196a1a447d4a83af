// Steps the diagram through a finished run.
(async () => {
  const byId = (id) => document.getElementById(id);
  const { network, moments, values, focus, opensAt, blocks, operated, outages } = JSON.parse(byId("diagram-data").textContent);
  const [buses, lines] = [network.bus.length, network.line.length];
  const phases = network.busPhases ? 3 : 0;
  const width = (3 + phases) * buses + (2 + phases) * lines + network.controls.length;

  // Each frame is stored as its difference from the one before.
  const text = atob(values);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const table = new Int32Array(await new Response(unpacked).arrayBuffer());
  for (let i = width; i < table.length; i++) table[i] += table[i - width];

  const diagram = new RunDiagram(byId("diagram"), network, blocks, operated);
  const slider = byId("time");
  let timer = null;
  const describeSelection = connectFinder(diagram, outages, (minute) => {
    setPlaying(false);
    slider.value = Math.max(moments.findLastIndex((moment) => moment.minute <= minute), 0);
    show();
  });

  function show() {
    const moment = moments[slider.value];
    let offset = slider.value * width;
    const take = (count) => table.subarray(offset, (offset += count));
    const scaled = (count, unit) => new Float64Array(take(count)).map((value) => value * unit);
    diagram.show({
      ...moment,
      colour: take(buses),
      voltage: scaled(buses, 1e-4),
      opened: take(buses),
      isOpen: take(lines),
      amps: scaled(lines, 0.1),
      positions: take(network.controls.length),
      phaseVoltage: scaled(phases * buses, 1e-4),
      phaseAmps: scaled(phases * lines, 0.1),
    });
    byId("clock").textContent = moment.clock;
    byId("out").textContent = `${moment.customersOut.toLocaleString("en")} customer${moment.customersOut === 1 ? "" : "s"} out`;
    byId("caption").textContent = byId("caption").title = moment.caption;
    slider.setAttribute("aria-valuetext", moment.clock);
    describeSelection();
  }

  function setPlaying(isPlaying) {
    clearInterval(timer);
    timer = isPlaying ? setInterval(advance, 600) : null;
    byId("play").textContent = isPlaying ? "Pause" : "Play";
  }

  function advance() {
    slider.value = (+slider.value + 1) % moments.length;
    show();
    if (+slider.value === moments.length - 1) setPlaying(false);
  }

  slider.addEventListener("input", () => {
    setPlaying(false);
    show();
  });
  byId("play").addEventListener("click", () => {
    setPlaying(!timer);
    if (timer) advance();
  });
  byId("zoom-in").addEventListener("click", () => diagram.zoom(1.5));
  byId("zoom-out").addEventListener("click", () => diagram.zoom(1 / 1.5));
  byId("fit").addEventListener("click", () => diagram.fit([]));
  byId("focus")?.addEventListener("click", () => diagram.fit(focus));
  slider.value = Math.max(moments.findIndex((moment) => moment.minute >= opensAt), 0);
  diagram.fit(focus);
  show();
})();
