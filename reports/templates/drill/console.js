// Talks to the server, and turns clicks and keys into orders.
const desk = {
  diagram: new ConsoleDiagram(byId("diagram"), { ...data.network, loadBreaker: data.loadBreaker }),
  state: null,
  view: null,
  check: null, // a preview, a warning or a refusal that waits for an answer
  turn: Promise.resolve(),

  isLocked(name) {
    return Boolean(this.state?.locks.includes(name));
  },

  // One request at a time, so that quick keys and clicks arrive in the order in which they were made.
  inTurn(work) {
    return (this.turn = this.turn.then(work).catch((error) => {
      if (error instanceof Refusal) this.show({ warnings: [error.message] });
      else if (error instanceof TypeError && error.message.match(/fetch|network|load/i)) this.announce(NO_SERVER, true);
      else console.error(error);
    }));
  },

  async send(route, body = {}) {
    this.show(null);
    await ask(`api/${route}`, body);
    if ("at_min" in body) byId("when").value = "";
    await this.refresh();
  },

  command(route, body) {
    return this.inTurn(() => this.send(route, body));
  },

  act(action) {
    return this.command("act", action);
  },

  order(action, isPreview = byId("study").checked) {
    if (byId("when").value) action = { ...action, at_min: minuteAt(byId("when").valueAsNumber / 60000, this.state.time_min) };
    return this.inTurn(async () => {
      const found = (isPreview || byId("beginner").checked) && !this.isLocked("previews") && (await ask("api/preview", action));
      if (!found || !(isPreview || found.warnings.length)) return this.send("act", action);
      this.show({ ...found, action });
      byId(found.warnings.length ? "back" : "confirm").focus();
    });
  },

  select(target) {
    this.diagram.selected = target;
    if (target) this.diagram.bringIntoView(target);
    if (target && token) offerSubject(target);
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
    const state = (this.state = await ask(`api/state?stamp=${before?.stamp ?? ""}`));
    if (state.view) {
      this.view = state.view;
      byId("out").textContent = `${counted(this.view.customers_out, "customer")} out`;
      byId("out").className = this.view.customers_out ? "some" : "";
      showLists(this);
      this.draw();
      await renewCheck();
    }
    byId("clock").textContent = clockAt(state.time_min);
    byId("play").textContent = state.is_running ? "Pause" : "Run";
    byId("play").className = !state.is_running && this.view.queue.length ? "main" : "";
    if (document.activeElement !== byId("speed")) byId("speed").value = state.speed;
    for (const id of ["play", "skip", "ask", "finish"]) byId(id).disabled = state.is_over || state.busy === "debrief";
    byId("play").disabled ||= state.is_running && this.isLocked("pausing");
    byId("ask").disabled ||= this.isLocked("hints");
    for (const part of document.querySelectorAll("[data-unless]")) part.hidden = this.isLocked(part.dataset.unless);
    for (const part of document.querySelectorAll("[data-if]")) part.hidden = !this.isLocked(part.dataset.if);
    byId("locked").textContent = state.locks.length ? `Locked: ${state.locks.join(", ")}` : "";
    if (state.team) byId("team").textContent = `${state.team.names}. Team code ${state.team.code}`;
    if (String(state.locks) !== String(before?.locks)) this.draw();
    showOrderButtons();
    showHint(this);
    const { action } = state.hint ?? {};
    if (action?.id && state.hint.text !== before?.hint?.text) this.select(targetOf(action.element, action.id) ?? this.diagram.selected);
    if (state.trouble) this.announce(state.trouble, true);
    else if (state.is_debriefed && this.isLocked("debriefs") && !token) this.announce("The drill is over. The instructor will release your debrief.");
    else if (state.is_debriefed) this.announce(["The drill is over. ", make("a", { href: "debrief.html", id: "debrief" }, "Read the debrief")]);
    else this.announce(state.busy === "debrief" ? "The drill is over. The planner is trying other ways through it, for your debrief…" : "");
    if (token) await refreshOversight().catch((error) => this.announce(troubleText(error), true));
  },
};

const search = new Search(data.network);
byId("names").append(...search.entries.map(({ text }) => make("option", { value: text })));

function find(isFinal) {
  const text = byId("find").value.trim();
  const [first] = search.matching(text);
  const target = (isFinal || first?.text === text) && first?.target;
  if (!target) return isFinal && text && desk.show({ warnings: [`Nothing is named "${text}".`] });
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
};
const KEYS = { " ": "#play", n: "#skip", h: "#ask", d: "#follow, #wait", o: "#chosen .open", c: "#chosen .close", p: "#chosen .preview", w: "#chosen .write", "?": "#help", "+": "#zoom-in", "-": "#zoom-out" };

for (const [id, handler] of Object.entries(clicks)) byId(id).addEventListener("click", handler);
byId("speed").addEventListener("change", () => desk.command("clock", { do: "speed", speed: +byId("speed").value }));
byId("find").addEventListener("input", (event) => event.inputType?.startsWith("insertText") || find(false));
byId("find").addEventListener("keydown", (event) => event.key === "Enter" && find(true));
// After a click of the mouse, Space should run the clock and not press that button again.
document.addEventListener("click", (event) => event.detail && event.target.matches("button, [type=checkbox]") && event.target.blur());
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
  if (event.key === "Escape") return desk.check ? desk.dismiss() : document.activeElement.blur();
  if (event.target.matches("select, textarea, input:not([type=checkbox], [type=range])") || (event.key === " " && event.target.matches("button, input"))) return;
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
listenToOrder();
if (token) listenToInstructor();
desk.diagram.onPick((target) => desk.select(target));
desk.diagram.fit([]);

(async () => {
  const retryMin = inAddress("retry"); // the debrief links here
  await desk.inTurn(() => desk.refresh());
  if (retryMin) {
    history.replaceState(null, "", location.pathname);
    if (desk.isLocked("retries")) alert("The instructor has locked retries.");
    else if (confirm(`Try again from ${clockAt(+retryMin)}? Your marks so far are kept.`)) await desk.command("retry", { to_min: +retryMin });
  }
  if (desk.state && !desk.state.has_begun && !desk.view.queue.length) byId("briefing").showModal();
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, desk.state?.busy ? 80 : 250));
    await desk.inTurn(() => desk.refresh());
  }
})();
