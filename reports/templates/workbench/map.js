// The workbench's map: a run's diagram that can be coloured three ways, and on which things are selected.
class BenchMap extends RunDiagram {
  static CHOSEN = "#b0189c";
  // Each band has its colour and its words. A line takes the later band of its two ends.
  static BANDS = {
    voltage: [["#009e73", "0.98 to 1.03 pu"], ["#56b4e9", "1.03 to 1.05"], ["#e69f00", "0.95 to 0.98"], ["#3b3b98", "over 1.05"], ["#b2182b", "under 0.95"]],
    loading: [["#7b8794", "no rating"], ["#56b4e9", "under 50%"], ["#0072b2", "50 to 80%"], ["#e69f00", "80 to 100%"], ["#b2182b", "over 100%"]],
  };
  colourBy = "feeder";
  chosen = { bus: [], line: [] }; // by number
  twin = null; // the map beside it, which moves with it
  badges = []; // each has a target, and a text or a share of the largest circle

  constructor(container) {
    super(container, null, null, []);
    this.container = container;
    this.svg.addEventListener("keydown", (event) => this.press(event));
  }

  static isSameLayout(first, second) {
    return ["x", "y"].every((key) => first[key].length === second[key].length && first[key].every((own, k) => own === second[key][k]));
  }

  // Whether two of it are larger one above the other than side by side.
  get isWide() {
    const span = (values) => values.reduce((most, own) => Math.max(most, own), -Infinity) - values.reduce((least, own) => Math.min(least, own), Infinity);
    const { width, height } = this.container.parentElement.getBoundingClientRect();
    return Boolean(this.network) && (this.network.isSchematic || span(this.network.x) * height > span(this.network.y) * width);
  }

  fit(buses) {
    super.fit(buses);
    this.wholeView = JSON.stringify(this.view);
  }

  // After its frame has changed, unless the user has moved it.
  refit() {
    if (this.wholeView === JSON.stringify(this.view) && this.height !== this.svg.getBoundingClientRect().height) this.fit([]);
  }

  draw(isAlone = false) {
    super.draw();
    if (!this.twin || isAlone) return;
    this.twin.view = { ...this.view };
    this.twin.draw(true);
  }

  // The view stays where it is while the layout does.
  async present(data) {
    if (data === this.data) return;
    const [before, stateAt] = [this.network, await unpackStates(data)];
    const isSame = this.view && BenchMap.isSameLayout(before, data.network);
    Object.assign(this, { data, stateAt, state: null, numbers: {}, search: null, selected: null, chosen: { bus: [], line: [] }, badges: [] });
    this.load(data.network, data.blocks, data.operated);
    if (!isSame) this.fit([]);
  }

  showMinute(minute) {
    const state = this.stateAt(Math.max(this.data.moments.findLastIndex((own) => own.minute <= minute + 1e-6), 0));
    const bandOf = (v) => (v < 0.95 ? 4 : v > 1.05 ? 3 : v < 0.98 ? 2 : +(v > 1.03));
    const isLive = (code) => code >= 0 || code === Diagram.STATION;
    if (this.colourBy !== "feeder") state.colour = state.colour.map((code, bus) => (!isLive(code) ? code : this.colourBy === "voltage" ? bandOf(state.voltage[bus]) : 0));
    this.show(state);
  }

  colourOf(code) {
    return code >= 0 && this.colourBy !== "feeder" ? BenchMap.BANDS[this.colourBy][code][0] : super.colourOf(code);
  }

  lineColour(line, ends) {
    if (this.colourBy !== "loading" || !this.network.maxA[line]) return super.lineColour(line, ends);
    const share = this.state.amps[line] / this.network.maxA[line];
    return this.colourOf(1 + [0.5, 0.8, 1.001].filter((least) => share > least).length);
  }

  // Whatever is not a line stands at a bus.
  targetOf(element, id) {
    const kind = ["line", "transformer"].includes(element) ? "line" : "bus";
    this.numbers[kind] ??= new Map(this.network[kind].map((name, k) => [name, k]));
    const k = element === "generator" ? this.network.generators.find((own) => own.name === id)?.bus : this.numbers[kind].get(id);
    return k === undefined ? null : { [kind]: k };
  }

  choose(ids) {
    for (const kind of ["bus", "line"]) this.chosen[kind] = (ids[kind] ?? []).map((id) => this.targetOf(kind, id)?.[kind]).filter((k) => k !== undefined);
    const [buses, lines] = [this.chosen.bus, this.chosen.line];
    this.selected = buses.length + lines.length !== 1 ? null : buses.length ? { bus: buses[0] } : { line: lines[0] };
  }

  measure(routes, visible) {
    super.measure(routes, visible);
    this.routes = routes;
  }

  drawShutSwitch(line, at) {
    if (this.spacing > 22) this.markSwitch(line, at);
  }

  drawMarks(routes) {
    const labels = super.drawMarks(routes);
    const [isMany, pixels] = [this.chosen.bus.length + this.chosen.line.length > 2000, new Set()];
    const isNew = ([x, y]) => pixels.size < pixels.add((x >> 2) * 4096 + (y >> 2)).size;
    const lines = this.chosen.line.map((line) => routes[line]).filter(({ a, b, middle }) => [a, b, middle].some((at) => this.isInside(at)) && (!isMany || isNew(middle)));
    const buses = this.chosen.bus.map((bus) => this.point(bus)).filter((at) => this.isInside(at) && (!isMany || isNew(at)));
    for (const route of lines) this.add(-1, "chosen", route.path(), "#efc3ea", isMany ? 4 : 9, "none", { "stroke-linecap": "round" });
    for (const at of buses) this.add(-1, "chosen", Diagram.circle(at, isMany ? 3 : 9), "none", 0, "#efc3ea");
    for (const { target, text, share } of this.badges) {
      const [at, radius] = [this.placeOf(target), share === undefined ? 11 : +(5 + 17 * Math.sqrt(share)).toFixed(1)];
      this.add(6, "badge", Diagram.circle(at, radius), share === undefined ? "#0072b2" : Diagram.FAULT, 2, share === undefined ? "#0072b222" : "#d55e0044");
      if (text && !labels.some(([own]) => own === text)) labels.unshift([text, at, radius + 5]);
    }
    return labels;
  }

  // A line can be picked anywhere along it, unless a bus or a switch is right there.
  pick(x, y) {
    const away = ([p, q]) => Math.hypot(p - x, q - y);
    const [badge, near] = [this.badges.find(({ target }) => away(this.placeOf(target)) < 11), super.pick(x, y)];
    if (badge || (near && away(near.at) < 8)) return badge?.target ?? near;
    const from = (a, b) => {
      const [dx, dy] = [b[0] - a[0], b[1] - a[1]];
      const share = Math.min(Math.max(((x - a[0]) * dx + (y - a[1]) * dy) / (dx * dx + dy * dy || 1), 0), 1);
      return away([a[0] + share * dx, a[1] + share * dy]);
    };
    let [best, least] = [near, 6];
    for (const target of this.targets ?? []) {
      if (!("line" in target)) continue;
      const { a, b, middle } = this.routes[target.line];
      const corner = this.network.isSchematic && middle[1] === b[1] ? [a[0], b[1]] : middle;
      const distance = Math.min(from(a, corner), from(corner, b));
      if (distance < least) [best, least] = [target, distance];
    }
    return best;
  }

  takesPlainWheel() {
    return true;
  }

  // `picked` gets a target, and whether to add it to the selection. `boxed` gets the ids of the buses and the lines.
  onSelect(picked, boxed) {
    this.picked = picked;
    this.onPick((target) => picked(target, false));
    const [frame, svg] = [this.container.querySelector(".box"), this.svg];
    const at = (event) => [event.clientX - svg.getBoundingClientRect().left, event.clientY - svg.getBoundingClientRect().top];
    let first = null;
    const corners = (event) => [0, 1].map((k) => [first[k], at(event)[k]].sort((p, q) => p - q));
    const caught = (name, handle) => this.container.addEventListener(name, (event) => {
      if (!first && !(name === "pointerdown" && event.shiftKey)) return;
      event.stopPropagation();
      handle(event);
    }, { capture: true });
    caught("pointerdown", (event) => {
      first = at(event);
      svg.setPointerCapture(event.pointerId);
    });
    caught("pointermove", (event) => {
      const [[left, right], [top, bottom]] = corners(event);
      Object.assign(frame.style, { left: `${left}px`, top: `${top}px`, width: `${right - left}px`, height: `${bottom - top}px` });
      frame.hidden = false;
    });
    caught("pointerup", (event) => {
      const [[left, right], [top, bottom]] = corners(event);
      [first, frame.hidden] = [null, true];
      if (right - left + bottom - top < 8) return this.pick(left, top) && picked(this.pick(left, top), true);
      const within = (kind) => this.network[kind].filter((_, k) => {
        const [x, y] = this.placeOf({ [kind]: k });
        return x >= left && x <= right && y >= top && y <= bottom;
      });
      boxed({ bus: within("bus"), line: within("line") });
    });
  }

  press(event) {
    const move = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
    if (event.ctrlKey || event.metaKey || !(move || factor || event.key === "Enter")) return;
    event.preventDefault();
    if (move) [this.view.left, this.view.top] = [this.view.left + move[0], this.view.top + move[1]];
    if (move || factor) return this.zoom(factor ?? 1, null, null, true);
    const away = ({ at }) => Math.hypot(at[0] - this.width / 2, at[1] - this.height / 2);
    if (this.targets.length) this.picked?.(this.targets.reduce((best, own) => (away(own) < away(best) ? own : best)), event.shiftKey);
  }
}

// The slider under one map or two. It stops at every moment of either.
const timeline = {
  maps: [],
  minutes: [0],
  timer: null,

  get minute() {
    return this.minutes[byId("time").value] ?? 0;
  },

  follow(maps, startMin) {
    const [minutes, before] = [[...new Set(maps.flatMap((map) => map.data.moments.map((own) => own.minute)))].sort((p, q) => p - q), this.minute];
    const isStill = !maps[0].data.moments[0].clock;
    Object.assign(this, { maps, startMin, isStill }, !isStill && { minutes });
    byId("time").max = this.minutes.length - 1;
    if (isStill) this.play(false);
    this.goTo(before);
  },

  goTo(minute) {
    byId("time").value = Math.max(this.minutes.findLastIndex((own) => own <= minute + 1e-6), 0);
    this.show();
  },

  show() {
    for (const map of this.maps) map.showMinute(this.minute);
    if (this.isStill) return;
    const states = this.maps.map((map) => map.state);
    byId("clock").textContent = clockText(this.startMin + this.minute);
    byId("time").setAttribute("aria-valuetext", byId("clock").textContent);
    byId("out").textContent = `${states.map((own) => number(own.customersOut)).join(" against ")} ${states.every((own) => own.customersOut === 1) ? "customer" : "customers"} out`;
    byId("caption").textContent = byId("caption").title = states.at(-1).caption;
    for (const step of document.querySelectorAll(".step")) step.classList.toggle("done", +step.dataset.minute <= this.minute + 1e-6);
  },

  play(isPlaying) {
    clearInterval(this.timer);
    const advance = () => {
      byId("time").value = (+byId("time").value + 1) % this.minutes.length;
      this.show();
      if (+byId("time").value === this.minutes.length - 1) this.play(false);
    };
    this.timer = isPlaying ? setInterval(advance, 600) : null;
    byId("play").textContent = isPlaying ? "Pause" : "Play";
    if (isPlaying) advance();
  },
};

// Such as "14:03:30", or "02:00:00 +1d".
function clockText(minute) {
  const seconds = Math.round(60 * minute);
  const days = Math.floor(seconds / 86400);
  return new Date(1000 * seconds).toISOString().slice(11, 19) + (days ? ` +${days}d` : "");
}
