// The one-line diagram. It is given a network once, and then any number of states to show.
// Marks of one style share one SVG path, which keeps ten thousand buses quick.
class Diagram extends Viewport {
  static DARK = -1;
  static STATION = -2;
  static FAULTED = -3;
  static INK = "#1f2933";
  static GREY = "#a3a9b0";
  static FAULT = "#d55e00";
  static MOST_LARGE_MARKS = 60;

  // A state has colour, voltage and opened by bus; isOpen and amps by line; faultedLines, faultedBuses, generators;
  // positions by control, and the banks that are held; and with phases, three phaseVoltage by bus and phaseAmps by line.
  show(state) {
    this.state = state;
    this.draw();
  }

  // A line's path, and the place of its switch.
  route(line) {
    const { from, to, isTie, isSchematic, rank } = this.network;
    const [a, b] = [this.point(from[line]), this.point(to[line])].sort((p, q) => p[1] - q[1]);
    const length = Math.hypot(b[0] - a[0], b[1] - a[1]);
    const { text } = Diagram;
    let middle = [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];
    if (!isSchematic && !rank[line]) return { a, b, middle, length, path: () => `M${text(a)}L${text(b)}` };
    if (!isTie[line] && !rank[line]) return { a, b, middle: [middle[0], b[1]], length: Math.abs(b[0] - a[0]), path: () => `M${text(a)}V${b[1].toFixed(1)}H${b[0].toFixed(1)}` };
    // A tie, or a line in parallel, bows out, so that it does not hide what it runs along.
    const bow = ((Math.min(0.15 * length, 30) + 9 * rank[line]) / (length || 1)) * (b[0] >= a[0] ? 1 : -1);
    const offset = [(b[1] - a[1]) * bow, (a[0] - b[0]) * bow];
    const control = [middle[0] + 2 * offset[0], middle[1] + 2 * offset[1]];
    middle = [middle[0] + offset[0], middle[1] + offset[1]];
    return { a, b, middle, length, path: () => `M${text(a)}Q${text(control)} ${text(b)}` };
  }

  static text([x, y]) {
    return `${x.toFixed(1)} ${y.toFixed(1)}`;
  }

  colourOf(code) {
    return code >= 0 ? this.network.colours[code] : { [-1]: Diagram.GREY, [-2]: Diagram.INK, [-3]: Diagram.FAULT }[code];
  }

  draw() {
    if (!this.state || !this.view) return;
    const began = performance.now();
    this.bitmap?.remove();
    this.bitmap = null;
    ({ width: this.width, height: this.height } = this.svg.getBoundingClientRect());
    this.svg.setAttribute("viewBox", `0 0 ${this.width} ${this.height}`);
    this.tooltip.hidden = true;
    this.layers = new Map();
    this.targets = [];
    this.phaseLabels = [];
    const routes = this.network.line.map((_, line) => this.route(line));
    const visible = [...this.network.bus.keys()].filter((bus) => this.isInside(this.point(bus)));
    this.measure(routes, visible);
    routes.forEach((route, line) => this.drawLine(line, route));
    visible.forEach((bus) => this.drawBus(bus));
    const marks = this.drawMarks(routes);
    const paths = [...this.layers.values()].sort((p, q) => p.level - q.level).map(({ style, parts }) => this.element("path", { ...style, d: parts.join("") }));
    this.svg.replaceChildren(...paths, ...this.labels(marks, visible));
    this.drawn = { ...this.view, ms: performance.now() - began };
  }

  // The usual distance between two buses, in pixels, sets the size of the marks.
  measure(routes) {
    const lengths = Float64Array.from(routes.filter((_, line) => !this.network.isTie[line]), (route) => route.length).sort();
    const rowGap = this.network.isSchematic ? 1.6 * this.view.scaleY : Infinity;
    this.spacing = Math.min(lengths[lengths.length >> 1] ?? 100, rowGap);
  }

  isInside([x, y]) {
    return x > -20 && y > -20 && x < this.width + 20 && y < this.height + 20;
  }

  add(level, name, part, stroke, width, fill = "none", more = {}) {
    const key = `${name} ${stroke} ${width} ${fill}`;
    if (!this.layers.has(key)) this.layers.set(key, { level, parts: [], style: { class: name, stroke, fill, "stroke-width": width, ...more } });
    this.layers.get(key).parts.push(part);
  }

  static square([x, y], half) {
    return `M${(x - half).toFixed(1)} ${(y - half).toFixed(1)}h${2 * half}v${2 * half}h${-2 * half}z`;
  }

  static circle([x, y], r) {
    return `M${(x - r).toFixed(1)} ${y.toFixed(1)}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
  }

  static letters(phases) {
    return [..."abc"].filter((_, k) => phases & (1 << k)).join("");
  }

  // A load that is live, but not on its own phases.
  lacksAPhase(bus) {
    const { network, state } = this;
    return state.voltage[bus] > 0 && [0, 1, 2].some((k) => network.needs?.[bus] & (1 << k) && !state.phaseVoltage[3 * bus + k]);
  }

  drawLine(line, { a, b, middle, length, path: pathOf }) {
    const { network, state, spacing } = this;
    if (Math.max(a[0], b[0]) < 0 || Math.min(a[0], b[0]) > this.width || b[1] < -60 || a[1] > this.height + 60) return;
    const [path, isOpen, isTie] = [pathOf(), state.isOpen[line], network.isTie[line]];
    const ends = [state.colour[network.from[line]], state.colour[network.to[line]]];
    const phases = network.linePhases?.[line];
    const isLateral = phases !== undefined && phases !== 7;
    const width = Math.min(Math.max(spacing / 12, 1.3), 2.6) * (phases === undefined ? 1 : isLateral ? 0.5 : 1.4);
    if (isLateral && length > 34) this.phaseLabels.push([Diagram.letters(phases), middle, 7, "phase"]);
    // In a large schematic, idle ties would cover everything else.
    if (isOpen && isTie && network.isSchematic && network.bus.length > 150 && length > 6 * spacing && !this.isWanted(line, ends)) return;
    if (isOpen) this.add(0, "open", path, "#aab2ba", 1, "none", { "stroke-dasharray": "2 3" });
    else if (ends.includes(Diagram.FAULTED)) this.add(1, "faulted", path, Diagram.FAULT, width + 1, "none", { "stroke-dasharray": "5 2" });
    else if (ends[0] === Diagram.DARK) this.add(1, "dark", path, Diagram.GREY, width, "none", { "stroke-dasharray": "4 3" });
    else {
      if (network.maxA[line] && state.amps[line] > 1.001 * network.maxA[line]) this.add(0, "overloaded", path, "#f0e442", width + 8);
      this.add(2, isTie ? "live tie" : "live", path, this.lineColour(line, ends), width);
    }
    if (isOpen !== isTie) this.add(5, "switched", Diagram.square(middle, spacing > 12 ? 4.5 : spacing > 3 ? 3.5 : 1), Diagram.INK, spacing > 3 ? 1.6 : 0.5, isOpen ? "#fff" : Diagram.INK);
    else if (isOpen && spacing > 10) this.add(3, "idle", Diagram.square(middle, 3), "#7b8794", 1, "#fff");
    else if (network.switch[line]) this.drawShutSwitch(line, middle);
    this.targets.push({ at: middle, line });
  }

  lineColour(line, ends) {
    return this.colourOf(Math.max(...ends));
  }

  isWanted() {
    return false;
  }

  drawShutSwitch(line, at) {
    if (this.spacing > 75) this.add(3, "shut", Diagram.square(at, 2.5), "none", 0, "#7b8794");
  }

  // A square for a remote switch, and a bar across the line for a manual one.
  markSwitch(line, [x, y]) {
    if (this.network.switch[line] === 1) return this.add(3, "shut", Diagram.square([x, y], 3), "none", 0, "#52606d");
    const { a, b } = this.route(line);
    const angle = this.network.isSchematic ? 0 : Math.atan2(b[1] - a[1], b[0] - a[0]);
    const [dx, dy] = [-5.5 * Math.sin(angle), 5.5 * Math.cos(angle)];
    this.add(3, "manual", `M${x - dx} ${y - dy}L${x + dx} ${y + dy}`, "#52606d", 2.5);
  }

  drawBus(bus) {
    const { network, state } = this;
    const at = this.point(bus);
    const radius = +(Math.min(Math.max(this.spacing / 8, 1.2), 5) * (network.loadKw[bus] ? 1 : 0.6)).toFixed(1);
    const isServed = state.colour[bus] !== Diagram.DARK && !(state.opened[bus] & 1) && !this.lacksAPhase(bus);
    const colour = this.lacksAPhase(bus) ? Diagram.GREY : this.colourOf(state.colour[bus]);
    if (state.opened[bus] & 1) this.add(4, "held", Diagram.circle(at, radius + 1), Diagram.INK, 1.5, "#fff");
    else this.add(4, "bus", Diagram.circle(at, radius), colour, 1, isServed ? colour : "#fff");
    this.targets.push({ at, bus });
  }

  // Sources, priority loads, generators and faults. Gives the labels that go with them.
  drawMarks(routes) {
    const { network, state } = this;
    const labels = [];
    for (const bus of network.sources) {
      const [x, y] = this.point(bus);
      const half = this.spacing > 12 ? 9 : 5;
      this.add(6, "source", `M${x} ${y - half}l${half} ${half}l${-half} ${half}l${-half} ${-half}z`, Diagram.INK, 1.6, state.opened[bus] & 2 ? "#fff" : Diagram.INK);
      labels.push([network.bus[bus], [x, y], half + 5]);
    }
    network.generators.forEach(({ name, bus, isMinor }, k) => {
      if (isMinor && network.generators.length > 12) return; // they would hide the network, and the tooltip has them
      const { state: phase, kw } = state.generators[k];
      const isUp = ["running", "ready", "forming"].includes(phase);
      const dash = isUp ? {} : { "stroke-dasharray": phase === "starting" ? "5 3" : "1.5 2.5" };
      this.add(3, `generator ${phase}`, Diagram.circle(this.point(bus), 10), Diagram.INK, isUp ? 2 : 1.4, isUp ? "#d5f0e6" : phase === "starting" ? "#fdeec9" : "#fff", dash);
      labels.push([`${name}: ${isUp && kw ? `${kw.toLocaleString("en")} kW${phase === "forming" ? ", island" : ""}` : phase}`, this.point(bus), 15]);
    });
    for (const { name, bank, line } of network.controls.filter(({ name, bank }) => name === bank)) {
      const [x, y] = routes[line].middle;
      const isHeld = state.held.includes(bank);
      this.add(6, "regulator", `${Diagram.circle([x, y], 6)}M${x - 7} ${y + 7}l14 -14`, Diagram.INK, 1.3, isHeld ? "#fdeec9" : "#fff");
      if (isHeld) labels.push([`${name}: neutral`, [x, y], 12]);
    }
    for (const bus of network.critical.length < 40 ? network.critical : []) {
      const [x, y] = this.point(bus);
      this.add(6, "critical", `M${x} ${y - 14}l4 7h-8z`, "#fff", 0.5, Diagram.INK);
      labels.push([network.bus[bus], [x, y], 16]);
    }
    const faults = [...state.faultedLines.map((line) => routes[line].middle), ...state.faultedBuses.map((bus) => this.point(bus))];
    this.isCrowded = faults.filter((at) => this.isInside(at)).length > Diagram.MOST_LARGE_MARKS;
    const half = this.isCrowded ? 2 : 8;
    for (const [x, y] of faults) {
      const cross = `M${x - half} ${y - half}l${2 * half} ${2 * half}m0 ${-2 * half}l${-2 * half} ${2 * half}`;
      if (!this.isCrowded) this.add(7, "halo", cross, "#fff", 7);
      this.add(8, "fault", cross, Diagram.FAULT, this.isCrowded ? 1.2 : 3.5);
    }
    return labels;
  }

  busesToName(visible) {
    const longest = visible.reduce((most, bus) => Math.max(most, this.network.bus[bus].length), 0);
    return visible.length < 500 && this.spacing > 12 + 4.5 * Math.min(longest, 9) ? visible : [];
  }

  // Each label takes the first of its places that no earlier one covers. That of a mark may stand off, with a leader.
  labels(marks, visible) {
    const wanted = marks.filter(([, at]) => this.isInside(at)).map(([text, at, gap, kind]) => [text, at, gap, kind ?? "major"]);
    const named = new Set(marks.map(([text]) => text));
    wanted.push(...this.busesToName(visible).filter((bus) => !named.has(this.network.bus[bus])).map((bus) => [this.network.bus[bus], this.point(bus), 9, "minor"]));
    if (this.phaseLabels.length < 500) wanted.push(...this.phaseLabels.filter(([, at]) => this.isInside(at)));
    const taken = [];
    const isFree = (x, y, half) => y > 10 && y < this.height - 2 && !taken.some((box) => Math.abs(box.x - x) < box.half + half && Math.abs(box.y - y) < 12);
    return wanted.flatMap(([text, at, gap, kind]) => {
      const half = text.length * (["major", "fault-name"].includes(kind) ? 3.7 : 3.2) + 1;
      const rows = ["minor", "phase"].includes(kind) ? [0] : [0, 13, 26, 39];
      const places = rows.flatMap((far) => (far ? [0, half + 8, -half - 8] : [0]).flatMap((side) => [[side, -gap - far, far], [side, gap + 9 + far, far]]));
      const free = places
        .map(([side, up, far]) => [Math.min(Math.max(at[0] + side, half + 2), this.width - half - 2), at[1] + up, far])
        .find(([x, y]) => isFree(x, y, half));
      if (!free) return [];
      const [x, y, far] = free;
      taken.push({ x, y, half });
      const label = this.element("text", { x, y, class: kind, "text-anchor": "middle" });
      label.textContent = text;
      const leader = { d: `M${at[0]} ${at[1]}L${x} ${y < at[1] ? y + 2 : y - 10}`, stroke: "#7b8794", "stroke-width": 0.6 };
      return far ? [this.element("path", leader), label] : [label];
    });
  }

  element(name, attributes) {
    const element = document.createElementNS(this.svg.namespaceURI, name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    return element;
  }

  // One text for each phase in a mask.
  byPhase(phases, text) {
    return [0, 1, 2].filter((k) => phases & (1 << k)).map((k) => `phase ${"abc"[k]}: ${text(k)}`);
  }

  aboutVoltage(bus) {
    const { network, state } = this;
    const told = (v, otherwise) => (v ? `${v.toFixed(4)} pu` : otherwise);
    if (!network.busPhases || !state.voltage.some(Boolean)) return [told(state.voltage[bus], "no power-flow solution")];
    return this.byPhase(network.busPhases[bus], (k) => told(state.phaseVoltage[3 * bus + k], "dead"));
  }

  // Its id, and what people call it.
  titleOf(kind, number) {
    const name = this.network.names[kind][number];
    return this.network[kind][number] + (name ? ` (${name})` : "");
  }

  aboutBus(bus) {
    const { network, state } = this;
    const condition = { [Diagram.DARK]: "dark", [Diagram.FAULTED]: "in a faulted zone" }[state.colour[bus]];
    return [
      `Bus ${this.titleOf("bus", bus)}`,
      ...(condition ? [condition] : this.aboutVoltage(bus)),
      this.lacksAPhase(bus) && "its load lacks a phase, and is not served",
      ...network.controls.map((control, k) => control.bus === bus && `${control.name}: ${state.positions[k]} in`),
      network.loadKw[bus] && `nominal load ${network.loadKw[bus].toLocaleString("en")} kW${state.opened[bus] & 1 ? ", breaker open" : ""}`,
      state.opened[bus] & 2 && "incomer open",
      ...network.generators.map(({ name, bus: own }, k) => {
        const unit = state.generators[k];
        return own === bus && `${name}: ${unit.state}, ${unit.kw} kW, ${unit.kvar} kvar`;
      }),
    ];
  }

  aboutLine(line) {
    const { network, state } = this;
    const [amps, rating] = [state.amps[line], network.maxA[line]];
    return [
      `Line ${this.titleOf("line", line)}${state.faultedLines.includes(line) ? ", faulted" : ""}`,
      `${state.isOpen[line] ? "open" : "closed"}, ${["no switch", "remote switch", "manual switch"][network.switch[line]]}`,
      network.devices[line],
      !state.isOpen[line] && `${amps.toFixed(0)} A${rating ? `, ${((100 * amps) / rating).toFixed(0)}% of its rating` : ""}`,
      ...(network.linePhases ? this.byPhase(network.linePhases[line], (k) => (state.isOpen[line] ? "open" : `${state.phaseAmps[3 * line + k].toFixed(0)} A`)) : []),
      ...network.controls.map(({ name, bank, line: own }, k) => {
        const tap = state.positions[k];
        const isReversed = network.controls.some((other, m) => other.isDirection && other.name === name && state.positions[m]);
        const mode = state.held.includes(bank) ? ", held at neutral" : isReversed ? ", in reverse" : "";
        return own === line && `${name}: tap ${tap > 0 ? "+" : ""}${tap}${mode}`;
      }),
    ];
  }
}
