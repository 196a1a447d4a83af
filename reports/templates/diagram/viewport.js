// Pans, zooms and points at a picture of a network. What extends it gives draw, route, aboutBus and aboutLine.
class Viewport {
  static SLOW_MS = 30; // a picture that takes longer to draw is slid as a bitmap while it is dragged

  constructor(container, network) {
    this.network = network;
    this.svg = container.querySelector("svg");
    this.tooltip = container.querySelector(".tooltip");
    this.listen();
  }

  fit(buses) {
    const { x, y, isSchematic } = this.network;
    this.fitted = buses;
    const shown = buses.length ? buses : [...x.keys()];
    const range = (values) => shown.reduce(([low, high], i) => [Math.min(low, values[i]), Math.max(high, values[i])], [Infinity, -Infinity]);
    const [[left, right], [top, bottom]] = [range(x), range(y)];
    if (isSchematic) this.svg.style.setProperty("--height", `${Math.min(Math.max(140 + 55 * (bottom - top), 260), 620)}px`);
    const { width, height } = this.svg.getBoundingClientRect();
    let scaleX = (width - Math.min(130, width / 6)) / (right - left || 1e-9);
    let scaleY = (height - 70) / (bottom - top || 1e-9);
    if (isSchematic) [scaleX, scaleY] = [Math.min(scaleX, 190), Math.min(scaleY, 70)];
    else scaleX = scaleY = Math.min(scaleX, scaleY);
    this.view = { scaleX, scaleY, left: width / 2 - (scaleX * (left + right)) / 2, top: 5 + height / 2 - (scaleY * (top + bottom)) / 2 };
    this.draw();
  }

  // One of many quick steps may only stretch the last picture.
  zoom(factor, atX, atY, isPassing = false) {
    const { width, height } = this.svg.getBoundingClientRect();
    const view = this.view;
    [atX, atY] = [atX ?? width / 2, atY ?? height / 2];
    this.view = { scaleX: view.scaleX * factor, scaleY: view.scaleY * factor, left: atX + (view.left - atX) * factor, top: atY + (view.top - atY) * factor };
    if (!isPassing || !(this.drawn?.ms > Viewport.SLOW_MS)) return this.draw();
    this.slide();
    clearTimeout(this.settling);
    this.settling = setTimeout(() => this.draw(), 200);
  }

  listen() {
    const svg = this.svg;
    const at = (event) => [event.clientX - svg.getBoundingClientRect().left, event.clientY - svg.getBoundingClientRect().top];
    let grip = null;
    svg.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey && !this.takesPlainWheel()) return;
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.25 : 0.8, ...at(event), true);
    }, { passive: false });
    svg.addEventListener("pointerdown", (event) => {
      grip = [event.clientX - this.view.left, event.clientY - this.view.top];
      svg.setPointerCapture(event.pointerId);
    });
    for (const name of ["pointerup", "pointercancel"]) svg.addEventListener(name, () => {
      grip = null;
      if (this.bitmap) this.draw();
    });
    svg.addEventListener("pointerleave", () => (this.tooltip.hidden = true));
    svg.addEventListener("pointermove", (event) => {
      if (!grip) return this.hover(...at(event));
      [this.view.left, this.view.top] = [event.clientX - grip[0], event.clientY - grip[1]];
      if (this.drawn.ms < Viewport.SLOW_MS) this.draw();
      else this.slide();
    });
    new ResizeObserver(() => requestAnimationFrame(() => {
      const width = svg.getBoundingClientRect().width;
      if (this.view && width !== this.width) this.fit(this.fitted);
    })).observe(svg);
  }

  // It scrolls the page until the diagram has been clicked.
  takesPlainWheel() {
    return document.activeElement === this.svg;
  }

  // A bitmap takes the picture's place, since a browser would paint all its paths again at each move.
  slide() {
    if (!this.bitmap) {
      this.bitmap = Object.assign(document.createElement("canvas"), { width: this.width, height: this.height });
      const pen = this.bitmap.getContext("2d");
      for (const { style, parts } of [...this.layers.values()].sort((p, q) => p.level - q.level)) {
        const path = new Path2D(parts.join(""));
        Object.assign(pen, { fillStyle: style.fill, strokeStyle: style.stroke, lineWidth: style["stroke-width"] });
        pen.setLineDash(style["stroke-dasharray"]?.split(" ").map(Number) ?? []);
        if (style.fill !== "none") pen.fill(path);
        if (style.stroke !== "none") pen.stroke(path);
      }
      this.svg.replaceChildren();
      this.svg.before(this.bitmap);
    }
    const scale = this.view.scaleX / this.drawn.scaleX;
    this.bitmap.style.transform = `translate(${this.view.left - scale * this.drawn.left}px, ${this.view.top - scale * this.drawn.top}px) scale(${scale})`;
  }

  onPick(callback) {
    let down = null;
    this.svg.addEventListener("pointerdown", (event) => (down = [event.clientX, event.clientY]));
    this.svg.addEventListener("pointerup", (event) => {
      const box = this.svg.getBoundingClientRect();
      const isClick = down && Math.hypot(event.clientX - down[0], event.clientY - down[1]) < 5;
      const target = isClick && this.pick(event.clientX - box.left, event.clientY - box.top);
      if (target) callback("bus" in target ? { bus: target.bus } : { line: target.line });
    });
  }

  placeOf(target) {
    return "bus" in target ? this.point(target.bus) : this.route(target.line).middle;
  }

  bringIntoView(target, isCentred = false) {
    const [x, y] = this.placeOf(target);
    if (!isCentred && x > 10 && y > 10 && x < this.width - 10 && y < this.height - 10) return;
    this.view.left += this.width / 2 - x;
    this.view.top += this.height / 2 - y;
  }

  point(bus) {
    return [this.network.x[bus] * this.view.scaleX + this.view.left, this.network.y[bus] * this.view.scaleY + this.view.top];
  }

  // The bus or line under a point, if any.
  pick(x, y) {
    const distance = (target) => Math.hypot(target.at[0] - x, target.at[1] - y);
    const nearest = (this.targets ?? []).reduce((best, target) => (!best || distance(target) < distance(best) ? target : best), null);
    return nearest && distance(nearest) < Math.max(14, this.spacing / 3) ? nearest : null;
  }

  hover(x, y) {
    const target = this.pick(x, y);
    this.tooltip.hidden = !target;
    if (!target) return;
    this.tooltip.textContent = ("bus" in target ? this.aboutBus(target.bus) : this.aboutLine(target.line)).filter(Boolean).join("\n");
    this.tooltip.style.left = `${x + 14 + this.tooltip.offsetWidth > this.width ? x - 14 - this.tooltip.offsetWidth : x + 14}px`;
    this.tooltip.style.top = `${Math.min(y + 14, this.height - this.tooltip.offsetHeight)}px`;
  }
}
