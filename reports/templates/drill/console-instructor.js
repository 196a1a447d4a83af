// What the instructor has at a trainee's console: the hidden truth, the orders given, trouble to add, and rewinds.
const momentMin = () => Math.floor(byId("moment").valueAsNumber * 60) / 60;

async function refreshOversight() {
  const askedAt = Date.now();
  const { secrets, orders, locks } = await ask("api/instructor");
  const marks = secrets.filter(({ element }) => element).map(({ kind, label, element, id }) => ({ kind, label, target: targetOf(element, id) }));
  if (JSON.stringify(marks) !== JSON.stringify(desk.diagram.secrets)) {
    desk.diagram.secrets = marks;
    desk.draw();
  }
  fill("secrets", secrets.map(({ text, element, id }) => make("li", {}, element ? button(text, () => desk.select(targetOf(element, id))) : text)));
  fill("given", orders.toReversed().map((order) => make("li", {}, orderText(order))));
  showLocks(locks, askedAt);
  const isAtEnd = byId("moment").valueAsNumber >= byId("moment").max - 1e-6;
  byId("moment").max = desk.state.time_min;
  if (isAtEnd) byId("moment").value = desk.state.time_min;
  byId("moment-clock").textContent = clockAt(momentMin());
}

function offerSubject(target) {
  const { line, bus, sources } = data.network;
  byId("subject").value = "line" in target ? `line ${line[target.line]}` : `${sources.includes(target.bus) ? "source" : "bus"} ${bus[target.bus]}`;
}

function listenToInstructor() {
  const tell = listenToTrouble(() => "");
  byId("instructor").hidden = false;
  byId("moment").addEventListener("input", () => (byId("moment-clock").textContent = clockAt(momentMin())));
  byId("rewind").addEventListener("click", () => {
    const to_min = momentMin();
    if (confirm(`Take back all that was done from ${clockAt(to_min)} on?`)) tell("instructor", { do: "rewind", to_min }, `Rewound to ${clockAt(to_min)}`);
  });
}
