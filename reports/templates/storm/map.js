// Plays a storm on a canvas: the weather, the damage, the crews and who is dark.
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("storm-data").textContent);
  const [canvas, slider] = [byId("storm-map"), byId("storm-time")];
  const pen = canvas.getContext("2d");
  const sky = Object.assign(document.createElement("canvas"), { width: data.cells, height: data.cells });
  const [LIT, DARK, FAULT, CREW, UNIT] = ["#56B4E9", "#1F2933", "#D55E00", "#009E73", "#E69F00"];
  const DOING = { travel: "travelling", patrol: "on patrol", clear: "clearing trees", repair: "repairing", switch: "switching" };
  const [PLAY_MS, STRONG_M_S, DEEP_M, MOST_HEIGHT] = [45000, 45, 1.5, 620];
  const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
  let [width, height, marks, playedAt] = [0, 0, [], null];

  const place = (bus) => [data.x[bus] * width, data.y[bus] * height];
  const between = (from, to, share) => place(from).map((value, k) => value + share * (place(to)[k] - value));

  function clock(minute) {
    const whole = Math.floor(data.startMin + minute);
    const [days, two] = [Math.floor(whole / 1440), (value) => String(value).padStart(2, "0")];
    return `${two(Math.floor(whole / 60) % 24)}:${two(whole % 60)}${days ? ` +${days}d` : ""}`;
  }

  // Gives the highest level at any bus.
  function drawWeather({ cells, most }, minute, colour, full) {
    const position = (minute / data.endMin) * (cells.length - 1);
    const [before, after] = [Math.floor, Math.ceil].map((round) => Math.min(round(position), cells.length - 1));
    const mixed = (first, second) => first + (position % 1) * (second - first);
    const levels = cells[before].map((level, k) => mixed(level, cells[after][k]));
    const pixels = levels.flatMap((level) => [...colour, 130 * Math.min(level / full, 1) ** 2]);
    sky.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(pixels), data.cells), 0, 0);
    pen.drawImage(sky, 0, 0, width, height);
    return mixed(most[before], most[after]);
  }

  function drawNetwork(minute) {
    const [buses, starts, ends] = data.dark;
    const isDark = new Uint8Array(data.x.length);
    buses.forEach((bus, k) => (isDark[bus] ||= starts[k] <= minute && minute < ends[k]));
    for (const dark of [0, 1]) {
      pen.beginPath();
      for (const [from, to] of data.lines) {
        if ((isDark[from] | isDark[to]) !== dark) continue;
        pen.moveTo(...place(from));
        pen.lineTo(...place(to));
      }
      Object.assign(pen, { strokeStyle: dark ? DARK : LIT, lineWidth: dark ? 1.8 : 1.1 }).stroke();
    }
    for (const bus of data.sources) mark(place(bus), "■", "#0072B2", `Source ${data.bus[bus]}`);
    return data.customers.reduce((sum, customers, bus) => sum + customers * isDark[bus], 0);
  }

  function mark([x, y], sign, colour, text) {
    Object.assign(pen, { font: "bold 15px sans-serif", textAlign: "center", textBaseline: "middle" });
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3, fillStyle: colour });
    pen.strokeText(sign, x, y);
    pen.fillText(sign, x, y);
    marks.push({ x, y, text });
  }

  function drawFaults(minute) {
    const standing = data.faults.filter((fault) => fault.at <= minute && minute < fault.repaired);
    for (const { ends, found, name, repaired } of standing) {
      const fate = `${found > minute ? "not yet found" : "found"}, ${repaired > data.endMin ? "never repaired" : `repaired at ${clock(repaired)}`}`;
      mark(between(...ends, 0.5), found > minute ? "?" : "✕", FAULT, `Fault on ${name}: ${fate}`);
    }
    return `${count(standing.length, "fault")} (${standing.filter((fault) => fault.found > minute).length} not yet found)`;
  }

  function drawCrews(minute) {
    let busy = 0;
    for (const crew of data.crews) {
      if (crew.rests.some(([start, end]) => start <= minute && minute < end)) continue;
      const [kind, start, end, from, to] = crew.stretches.findLast((own) => own[1] <= minute) ?? [0, 0, 0, crew.depot, crew.depot];
      const isBusy = minute < end;
      busy += isBusy;
      const where = between(from, to, isBusy ? (minute - start) / (end - start) : 1);
      mark(where, isBusy ? "●" : "○", CREW, `Crew ${crew.name}: ${isBusy ? DOING[data.kinds[kind]] : "waiting"}`);
    }
    for (const unit of data.units) {
      mark(place(unit.stops.findLast(([at]) => at <= minute)[1]), "▲", UNIT, `Mobile generator ${unit.name}`);
    }
    return `${count(busy, "crew")} at work`;
  }

  function show() {
    const [minute, parts] = [+slider.value, []];
    pen.clearRect(0, 0, width, height);
    marks = [];
    if (data.wind) parts.push(`wind up to ${drawWeather(data.wind, minute, [136, 34, 85], STRONG_M_S).toFixed(0)} m/s`);
    if (data.depth) parts.push(`water up to ${drawWeather(data.depth, minute, [0, 70, 160], DEEP_M).toFixed(1)} m`);
    parts.push(`${count(drawNetwork(minute), "customer")} off the grid`, drawFaults(minute));
    if (data.crews.length || data.units.length) parts.push(drawCrews(minute));
    byId("storm-clock").textContent = clock(minute);
    byId("storm-state").textContent = parts.join(" · ");
    slider.setAttribute("aria-valuetext", clock(minute));
  }

  function fit() {
    width = Math.min(canvas.parentNode.clientWidth, MOST_HEIGHT / data.aspect);
    height = width * data.aspect;
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    pen.scale(devicePixelRatio, devicePixelRatio);
    show();
  }

  function setPlaying(isPlaying) {
    playedAt = isPlaying ? performance.now() : null;
    byId("storm-play").textContent = isPlaying ? "Pause" : "Play";
    if (isPlaying) requestAnimationFrame(advance);
  }

  function advance() {
    if (playedAt === null) return;
    slider.value = +slider.value + ((performance.now() - playedAt) / PLAY_MS) * data.endMin;
    show();
    setPlaying(+slider.value < data.endMin - 1e-6);
  }

  byId("storm-play").addEventListener("click", () => {
    if (+slider.value >= data.endMin - 1e-6) slider.value = 0;
    setPlaying(playedAt === null);
  });
  slider.addEventListener("input", () => {
    setPlaying(false);
    show();
  });
  for (const name of ["pointermove", "click"]) {
    canvas.addEventListener(name, ({ offsetX, offsetY }) => {
      const near = marks.filter(({ x, y }) => Math.hypot(x - offsetX, y - offsetY) < 9);
      byId("storm-found").textContent = near.slice(-3).map((own) => own.text).join("; ");
    });
  }
  addEventListener("resize", fit);
  fit();
})();
