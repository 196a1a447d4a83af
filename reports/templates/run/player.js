// Steps the diagram through a finished run.
(async () => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("diagram-data").textContent);
  const { network, moments, focus, opensAt, blocks, operated, outages } = data;
  const stateAt = await unpackStates(data);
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
    diagram.show(stateAt(+slider.value));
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
