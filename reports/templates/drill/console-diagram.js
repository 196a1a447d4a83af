// The diagram with what an operator needs on top: every switch, the selection, queued orders and the crews.
class ConsoleDiagram extends Diagram {
  selected = null; // { bus } or { line }
  queued = [];
  crews = [];
  secrets = []; // for the instructor: surprises, and faults that are hidden or still to come

  // However long, a tie is shown if it could feed what is dark.
  isWanted(line, ends) {
    return this.selected?.line === line || (ends[0] === Diagram.DARK) !== (ends[1] === Diagram.DARK);
  }

  drawShutSwitch(line, at) {
    if (this.spacing >= 14) this.markSwitch(line, at);
  }

  drawBus(bus) {
    super.drawBus(bus);
    const hasBreaker = this.network.loadBreaker[bus] !== "none" && this.network.loadKw[bus] && this.spacing > 25;
    if (hasBreaker) this.add(3, "breaker", Diagram.square(this.point(bus), 7.5), "#52606d", 1);
  }

  drawMarks(routes) {
    const labels = super.drawMarks(routes);
    if (this.selected) this.add(9, "selected", Diagram.circle(this.placeOf(this.selected), 13), "#0072b2", 2.5);
    const position = (line) => (this.state.isOpen[line] ? "open" : this.network.switch[line] ? "closed" : "no switch");
    for (const line of this.state.faultedLines) labels.push([`${this.network.line[line]}, ${position(line)}`, routes[line].middle, 15]);
    for (const bus of this.state.faultedBuses.filter((bus) => !this.network.sources.includes(bus))) labels.push([this.network.bus[bus], this.point(bus), 15]);
    this.queued.forEach((target, k) => {
      this.add(9, "queued", Diagram.circle(this.placeOf(target), 9), Diagram.INK, 1.2, "none", { "stroke-dasharray": "2 2" });
      labels.push([`${k + 1}`, this.placeOf(target), 12]);
    });
    for (const { kind, label, target } of this.secrets) {
      const [x, y] = this.placeOf(target);
      const shape = (kind === "surprise" ? "" : `M${x - 6} ${y - 6}l12 12m0 -12l-12 12`) + Diagram.circle([x, y], kind === "surprise" ? 14 : 11);
      this.add(8, `secret ${kind}`, shape, "#8e44ad", 2.2, "none", kind === "hidden" ? {} : { "stroke-dasharray": "3 2" });
      labels.unshift([label, [x, y], 18]);
    }
    // Each feeder's first bus lends it a name.
    const { from, to, sources, bus: names } = this.network;
    const heads = this.spacing > 25 ? from.flatMap((a, line) => (sources.includes(a) ? to[line] : sources.includes(to[line]) ? a : [])) : [];
    return [...labels, ...heads.map((bus) => [names[bus], this.point(bus), 12]), ...this.crews.map(({ name, bus }) => [`crew ${name}`, this.point(bus), 26])];
  }
}
