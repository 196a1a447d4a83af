// The diagram of a finished run. It names what failed and what was operated, and draws a crowd of buses as blocks.
class RunDiagram extends Diagram {
  static MOST_BUSES = 260; // in view, to be drawn one by one
  static ROOMY_PX = 22;
  selected = null; // { bus } or { line }

  constructor(container, network, blocks, operated) {
    super(container, network);
    this.load(network, blocks, operated);
  }

  load(network, blocks, operated) {
    Object.assign(this, { network, blocks, operated });
    if (!blocks) return;
    this.members = new Map(blocks.hub.map((hub) => [hub, []]));
    blocks.hub.forEach((hub, bus) => this.members.get(hub).push(bus));
    this.blockKw = new Map([...this.members].map(([hub, buses]) => [hub, this.loadKw(buses)]));
    const sizes = [...this.blockKw.values()].filter(Boolean).sort((p, q) => p - q);
    this.mostKw = sizes[Math.floor(0.95 * sizes.length)]; // one huge block must not shrink the rest
  }

  loadKw(buses) {
    return buses.reduce((sum, bus) => sum + Math.max(this.network.loadKw[bus], 0), 0);
  }

  measure(routes, visible) {
    super.measure(routes, visible);
    this.isByBlock = Boolean(this.blocks) && visible.length > RunDiagram.MOST_BUSES && this.spacing < RunDiagram.ROOMY_PX;
    if (!this.isByBlock) return;
    this.hubs = visible.filter((bus) => this.members.has(bus));
    this.mostRadius = Math.min(Math.max(Math.sqrt((this.width * this.height) / (this.hubs.length || 1)) / 7, 1.5), 14);
  }

  drawLine(line, route) {
    if (!this.isByBlock || this.blocks.isDrawn[line]) super.drawLine(line, route);
  }

  darkBuses(hub) {
    const { state } = this;
    const isDark = (bus) => [Diagram.DARK, Diagram.FAULTED].includes(state.colour[bus]) || state.opened[bus] & 1 || this.lacksAPhase(bus);
    return this.members.get(hub).filter(isDark);
  }

  drawBus(bus) {
    if (!this.isByBlock) return super.drawBus(bus);
    if (!this.blockKw.get(bus)) return;
    const [at, colour] = [this.point(bus), this.colourOf(this.state.colour[bus])];
    const radius = +Math.max(this.mostRadius * Math.sqrt(Math.min(this.blockKw.get(bus) / this.mostKw, 1)), Math.min(this.mostRadius / 2, 2)).toFixed(1);
    const served = 1 - this.loadKw(this.darkBuses(bus)) / this.blockKw.get(bus);
    this.add(4, "block", Diagram.circle(at, radius), colour, Math.min(this.mostRadius / 2.5, 1.5), served > 1 - 1e-9 ? colour : served > 1e-9 ? `${colour}66` : "#fff");
    this.targets.push({ at, bus });
  }

  aboutBus(bus) {
    if (!this.isByBlock) return super.aboutBus(bus);
    const [buses, kw] = [this.members.get(bus), (own) => Math.round(this.loadKw(own)).toLocaleString("en")];
    return [`Block of ${buses.length} around bus ${this.network.bus[bus]}`, `nominal load ${kw(buses)} kW`, `${kw(this.darkBuses(bus))} kW of it dark`];
  }

  drawMarks(routes) {
    const { network, state, selected } = this;
    const labels = [
      ...state.faultedLines.map((line) => [network.line[line], routes[line].middle, 14, "fault-name"]),
      ...state.faultedBuses.map((bus) => [network.bus[bus], this.point(bus), 14, "fault-name"]),
    ];
    const faulted = new Set(state.faultedBuses.map((bus) => network.bus[bus]));
    const others = super.drawMarks(routes).filter(([text]) => !faulted.has(text));
    if (this.isCrowded) labels.length = 0; // a storm's names would hide the network
    labels.push(...others);
    const inView = this.operated.filter((line) => this.isInside(routes[line].middle));
    const [drawn, faultedLines] = [new Set(this.targets.map((own) => own.line)), new Set(state.faultedLines)];
    // Those that are out of their normal position come first, in case there is no room for all.
    const isMoved = (line) => state.isOpen[line] !== network.isTie[line];
    for (const line of inView.length > RunDiagram.MOST_BUSES ? [] : inView.toSorted((p, q) => isMoved(q) - isMoved(p))) {
      const isHidden = network.isTie[line] && !isMoved(line) && !drawn.has(line);
      if (isHidden || faultedLines.has(line)) continue;
      if (!isMoved(line) && !network.isTie[line]) this.add(5, "operated", Diagram.square(routes[line].middle, 2.5), "none", 0, "#7b8794");
      if (isMoved(line) || this.width > 600 || this.spacing > 40) labels.push([network.line[line], routes[line].middle, 9, "switch"]);
    }
    if (selected) {
      this.add(9, "selected", Diagram.circle(this.placeOf(selected), 17), "#b0189c", 3);
      const name = "bus" in selected ? network.bus[selected.bus] : network.line[selected.line];
      return [[name, this.placeOf(selected), 23], ...labels.filter(([text]) => text !== name)];
    }
    return labels;
  }

  busesToName(visible) {
    if (!this.isByBlock) return super.busesToName(visible);
    const largest = this.hubs.filter((hub) => this.blockKw.get(hub)).sort((p, q) => this.blockKw.get(q) - this.blockKw.get(p));
    let lettersLeft = this.width / 7;
    return largest.filter((hub) => (lettersLeft -= this.network.bus[hub].length) > 0);
  }

  isWanted(line) {
    return this.selected?.line === line;
  }

  // Rings it, and zooms in until it is drawn by itself.
  reveal(target) {
    this.selected = target;
    this.draw();
    this.bringIntoView(target, this.isByBlock);
    this.draw();
    for (let k = 0; this.isByBlock && k < 30; k++) this.zoom(1.5);
  }
}
