// Talks to the server, and turns clicks and keys into orders.
const desk = {
  diagram: new ConsoleDiagram(byId("diagram"), { ...data.network, loadBreaker: data.loadBreaker }),
  state: null,
  view: null,
  check: null, // a preview, a warning or a refusal that waits for an answer
  token: new URLSearchParams(location.hash.slice(1)).get("instructor"),
  turn: Promise.resolve(),

  // One request at a time, so that quick keys and clicks arrive in the order in which they were made.
  inTurn(work) {
    return (this.turn = this.turn.then(work).catch((error) => {
      if (error instanceof TypeError && error.message.match(/fetch|network|load/i)) this.announce("The server does not answer. Nothing is lost: start it again with the same command.", true);
      else console.error(error);
    }));
  },

  async post(route, body = {}) {
    const headers = { "Content-Type": "application/json", ...(route === "instructor" && { Authorization: `Bearer ${this.token}` }) };
    const response = await fetch(`api/${route}`, { method: "POST", headers, body: JSON.stringify(body) });
    if (response.ok && route === "act" && "at_min" in body) byId("when").value = "";
    if (response.ok) return response.status === 204 ? {} : response.json();
    const { detail } = await response.json().catch(() => ({ detail: "The server could not do that." }));
    this.show({ warnings: [sentence(String(detail))] });
    return null;
  },

  command(route, body) {
    return this.inTurn(async () => {
      this.show(null);
      const answer = await this.post(route, body);
      await this.refresh();
      return answer;
    });
  },

  act(action) {
    return this.command("act", action);
  },

  order(action, isPreview = byId("study").checked) {
    if (byId("when").value) {
      const dayMin = (byId("when").valueAsNumber / 60000 - data.startMin + 1440) % 1440;
      // The nearest day on which the clock shows that time.
      action = { ...action, at_min: Math.max(dayMin + 1440 * Math.round((this.state.time_min - dayMin) / 1440), 0) };
    }
    return this.inTurn(async () => {
      const found = isPreview || byId("beginner").checked ? await this.post("preview", action) : { warnings: [] };
      if (!found) return;
      if (isPreview || found.warnings.length) {
        this.show({ ...found, action });
        return byId(found.warnings.length ? "back" : "confirm").focus();
      }
      this.show(null);
      await this.post("act", action);
      await this.refresh();
    });
  },

  select(target) {
    this.diagram.selected = target;
    if (target) this.diagram.bringIntoView(target);
    this.show(null);
  },

  dismiss() {
    this.show(null);
  },

  show(check) {
    this.check = check;
    showCheck(this);
    this.draw();
  },

  draw() {
    const { view, diagram } = this;
    if (!view) return;
    diagram.queued = view.queue.map(({ element, id }) => targetOf(element, id));
    diagram.crews = view.crews.map(({ name, bus }) => ({ name, bus: data.network.bus.indexOf(bus) }));
    const generators = view.generators.map(({ state, p_kw, q_kvar }) => ({ state, kw: Math.round(p_kw), kvar: Math.round(q_kvar) }));
    diagram.show({ ...(this.check?.picture ?? view.picture), generators });
    showChosen(this);
  },

  announce(content, isBad = false) {
    const banner = byId("banner");
    const fresh = make("span", {}, content);
    if (banner.textContent !== fresh.textContent) banner.replaceChildren(fresh);
    [banner.hidden, banner.className] = [!fresh.textContent, isBad ? "bad" : ""];
  },

  async refresh() {
    const before = this.state;
    const state = (this.state = await (await fetch(`api/state?stamp=${before?.stamp ?? ""}`)).json());
    if (state.view) {
      this.view = state.view;
      byId("out").textContent = `${counted(this.view.customers_out, "customer")} out`;
      byId("out").className = this.view.customers_out ? "some" : "";
      showLists(this);
      this.draw();
    }
    byId("clock").textContent = clockAt(state.time_min);
    byId("play").textContent = state.is_running ? "Pause" : "Run";
    byId("play").className = !state.is_running && this.view.queue.length ? "main" : "";
    if (document.activeElement !== byId("speed")) byId("speed").value = state.speed;
    for (const id of ["play", "skip", "ask", "finish"]) byId(id).disabled = state.is_over || state.busy === "debrief";
    const isAtEnd = byId("moment").valueAsNumber >= byId("moment").max - 1e-6;
    byId("moment").max = state.time_min;
    if (isAtEnd) byId("moment").value = state.time_min;
    byId("moment-clock").textContent = clockAt(momentMin());
    showHint(this);
    const { action } = state.hint ?? {};
    if (action?.id && state.hint.text !== before?.hint?.text) this.select(targetOf(action.element, action.id) ?? this.diagram.selected);
    if (state.trouble) this.announce(state.trouble, true);
    else if (state.is_debriefed) this.announce(["The drill is over. ", make("a", { href: "debrief.html", id: "debrief" }, "Read the debrief")]);
    else this.announce(state.busy === "debrief" ? "The drill is over. The planner is playing the same scenario, for your debrief…" : "");
  },

  async intervene(values, done) {
    if (await this.command("instructor", values)) byId("instructor").querySelector("h2").textContent = `Instructor: ${done}`;
  },

  onSelection(values, verb) {
    const { selected: target } = this.diagram;
    if (!target) return this.show({ warnings: ["Select a line or a bus first."] });
    const element = "line" in target ? "line" : data.network.sources.includes(target.bus) ? "source" : "bus";
    const id = "line" in target ? data.network.line[target.line] : data.network.bus[target.bus];
    this.intervene({ ...values, element, id }, `${id} ${verb}`);
  },
};

const places = new Map([
  ...data.network.line.map((id, line) => [`line ${id}`, { line }]),
  ...data.network.bus.map((id, bus) => [`bus ${id}`, { bus }]),
]);
byId("names").append(...[...places.keys()].map((value) => make("option", { value })));

function find(isFinal) {
  const text = byId("find").value.trim();
  const near = () => [...places.keys()].find((name) => name.toLowerCase().includes(text.toLowerCase()));
  const target = places.get(text) ?? (isFinal && text && (places.get(`line ${text}`) ?? places.get(`bus ${text}`) ?? places.get(near())));
  if (!target) return isFinal && text && desk.show({ warnings: [`There is no line or bus like "${text}".`] });
  desk.select(target);
  byId("find").value = "";
  byId("find").blur();
}

const clicks = {
  play: () => desk.command("clock", { do: desk.state.is_running ? "pause" : "run" }),
  skip: () => desk.command("clock", { do: "skip" }),
  ask: () => desk.command("hint"),
  help: () => byId("briefing").showModal(),
  finish: () => byId("ending").showModal(),
  really: () => desk.command("finish"),
  "zoom-in": () => desk.diagram.zoom(1.5, ...(desk.diagram.selected ? desk.diagram.placeOf(desk.diagram.selected) : [])),
  "zoom-out": () => desk.diagram.zoom(1 / 1.5),
  fit: () => desk.diagram.fit([]),
  inject: () => desk.onSelection({ do: "fault", repair_min: byId("repair").valueAsNumber || null }, "has failed"),
  stick: () => desk.onSelection({ do: "stick" }, "is stuck"),
  rewind: (_, to_min = momentMin()) => confirm(`Take back all that was done from ${clockAt(to_min)} on?`) && desk.intervene({ do: "rewind", to_min }, `rewound to ${clockAt(to_min)}`),
};
const momentMin = () => Math.floor(byId("moment").valueAsNumber * 60) / 60;
const KEYS = { " ": "#play", n: "#skip", h: "#ask", d: "#follow, #wait", o: "#chosen .open", c: "#chosen .close", p: "#chosen .preview", "?": "#help", "+": "#zoom-in", "-": "#zoom-out" };

for (const [id, handler] of Object.entries(clicks)) byId(id).addEventListener("click", handler);
byId("speed").addEventListener("change", () => desk.command("clock", { do: "speed", speed: +byId("speed").value }));
byId("moment").addEventListener("input", () => (byId("moment-clock").textContent = clockAt(momentMin())));
byId("find").addEventListener("input", (event) => event.inputType?.startsWith("insertText") || find(false));
byId("find").addEventListener("keydown", (event) => event.key === "Enter" && find(true));
// After a click of the mouse, Space should run the clock and not press that button again.
document.addEventListener("click", (event) => event.detail && event.target.matches("button, [type=checkbox]") && event.target.blur());
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
  if (event.key === "Escape") return desk.check ? desk.dismiss() : document.activeElement.blur();
  if (event.target.matches("select, input:not([type=checkbox], [type=range])") || (event.key === " " && event.target.matches("button, input"))) return;
  if (event.key !== "/" && !KEYS[event.key.toLowerCase()]) return;
  event.preventDefault();
  if (event.key === "/") return byId("find").focus();
  const pressed = document.querySelector(KEYS[event.key.toLowerCase()]);
  if (pressed?.offsetParent) pressed.click();
});
for (const id of ["beginner", "study"]) {
  byId(id).checked = (sessionStorage.getItem(id) ?? String(byId(id).checked)) === "true";
  byId(id).addEventListener("change", () => sessionStorage.setItem(id, byId(id).checked));
}
addEventListener("hashchange", () => location.reload());
byId("instructor").hidden = !desk.token;
desk.diagram.onPick((target) => desk.select(target));
desk.diagram.fit([]);

(async () => {
  await desk.inTurn(() => desk.refresh());
  if (desk.state?.time_min === 0 && !desk.view.queue.length) byId("briefing").showModal();
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, desk.state?.busy ? 80 : 250));
    await desk.inTurn(() => desk.refresh());
  }
})();
