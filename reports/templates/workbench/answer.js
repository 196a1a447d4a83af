// Answer: a run's figures, causes and order. The order can be edited, and is then carried out again at once.
const answers = new Map(); // by task and file: the last answer, with the stamp of the scenario that it is for
const underWay = new Set(); // the files for which this page awaits an answer
const MOST_STEPS_SHOWN = 300;
let edited = null; // { of, steps, answer, problems, undo, redo }: the user's own order for a run, if it has `steps`
let visiting = null; // a run that was opened from a study

const mainTask = ({ data }) => (data.invest ? "invest" : data.study ? "study" : "run");
const known = (task, { file }) => answers.get(`${task} ${file} ${isSchematic()}`);
const baseRun = () => visiting ?? known("run", bench.view);
const editedOf = (answer) => (edited && edited.of === answer ? edited : null);
const shownRun = () => editedOf(baseRun())?.answer ?? baseRun();
// On this tab, Undo and Redo go through the order's changes first.
const canGoInOrder = (way) => bench.tab === "answer" && editedOf(baseRun())?.[way].length > 0;

// Its answer for the scenario as it is now: from memory, from its folder, or else by doing the work, if `mayWork`.
async function answerOf(task, view, mayWork = true) {
  const [{ folder, is_fresh, command }, key] = [view.outputs[task], `${task} ${view.file} ${isSchematic()}`];
  if (known(task, view)?.stamp === view.stamp) return known(task, view);
  if (!is_fresh && !mayWork) return null;
  underWay.add(view.file);
  redraw();
  try {
    const answer = await work(is_fresh ? { task: "show", path: folder } : { task, path: view.file });
    return answers.set(key, { ...answer, command, stamp: view.stamp }).get(key);
  } finally {
    underWay.delete(view.file);
    for (const old of [...answers.keys()].slice(0, -8)) answers.delete(old);
    redraw();
  }
}

async function run() {
  document.activeElement.blur?.();
  await bench.turn;
  const [{ view, tab }, task] = [bench, mainTask(bench.view)];
  if (bench.refusals.size && document.querySelector(".said")) return tell("A value was not taken. Mend it first, or press Esc to drop it.", true);
  tell([]);
  visiting = null;
  if (tab === "compare") return openTab(tab);
  await setTab(task === "run" ? "answer" : "study");
  const answer = await answerOf(task, view);
  if (bench.file !== view.file) return;
  await draw();
  if (task === "run") showFirstOutage(answer);
}

const showFirstOutage = ({ diagram }) => bench.tab === "answer" && timeline.goTo(diagram.moments.find((own) => own.customersOut)?.minute ?? 0);

function answerPanel() {
  const [answer, { view }] = [shownRun(), bench];
  const { faults = [], work: jobs = [], weather } = view.data;
  if (!answer && underWay.has(view.file)) return [section("Working on it", soft("The header shows how far it is, and can stop it."))];
  if (!answer && mainTask(view) !== "run") return [section("No run yet", soft("This scenario is a study. Open one of its runs from there."), buttons(button("Go to Study", () => openTab("study"))))];
  if (!answer) {
    const isAsked = faults.length || jobs.length || weather;
    return [section("No answer yet", soft(isAsked ? "Run the scenario to see who goes dark, and how they come back." : "Nothing happens in this scenario yet."),
      buttons(isAsked ? button("Run it", () => run().catch(complain), { className: "main" }) : button("Go to Ask", () => openTab("ask"))))];
  }
  const isOld = !visiting && baseRun().stamp !== view.stamp;
  const card = ({ title, value, note: text, tone }) => make("div", { className: `card ${tone}` }, title, make("strong", {}, value), text);
  return [
    section("",
      isOld && note(underWay.has(view.file) ? "This is the earlier answer. The new one is on its way." : ["The scenario has changed since this answer. ", link("Run it again", () => run().catch(complain))]),
      !visiting && doubts(),
      visiting && note(`Run ${visiting.run_id} of the study. `, link("Back to the study", () => openTab("study"))),
      make("p", {}, answer.lead), make("div", { className: "cards" }, answer.cards.map(card)), answer === baseRun() && alertList(answer),
      buttons(view.base && !visiting ? button("Compare with the original", () => openTab("compare"), { className: "main" }) : null,
        pageLink("Full report", answer.folder, "report.html"), " · ", pageLink("Order to print", answer.folder, "order.html"), " · ", link("Play as a drill", () => startDrill(baseRun().folder)))),
    aboutSelected(answer),
    answer.causes.length > 0 && fold("causes", "Who was dark, and why", () => listed(answer.causes.map((own, k) => causeRow(answer, own, k))), { isOpen: true }),
    fold("order", "Switching order", orderPart, { isOpen: true }),
    section("", commandLine(answer.command)),
  ];
}

function alertList({ alerts, alert_count }) {
  const rows = alerts.map((own) => make("li", { className: own.event }, `${own.clock} ${own.what}: ${own.detail}`));
  return alerts.length > 0 && make("ul", { className: "alerts" }, rows, alert_count > alerts.length && make("li", {}, `The report has ${number(alert_count - alerts.length)} more.`));
}

function causeRow({ outages, diagram }, { kwh, customers }, k) {
  const { cause, bus, darkMin } = outages[k];
  const show = async () => {
    await select({ bus: bus.map((own) => diagram.network.bus[own]) }, false);
    timeline.goTo(darkMin[0]);
  };
  return [head(link(sentence(cause), show), make("span", {}, `${number(kwh)} kWh`)), make("small", { className: "soft" }, `${counted(bus.length, "load")}, ${counted(customers, "customer")}`)];
}

function aboutSelected({ outages, diagram }) {
  return bench.element && selectionPart((kind, [id]) => {
    const bus = kind === "bus" && diagram.network.bus.indexOf(id);
    const outage = outages.find((own) => own.bus.includes(bus));
    if (kind === "bus") return make("p", {}, outage ? `Out for ${outage.outMin[outage.bus.indexOf(bus)].toLocaleString("en")} min. Cause: ${outage.cause}.` : "No load here was out.");
    const add = (action) => button(sentence(action), () => reorder((steps) => [...steps, { time_min: timeline.minute, action, element: "line", id, instruction: `${sentence(action)} line ${id}` }]));
    return bench.element.values.switch !== "none" && buttons("Add a step, at the slider's time:", add("open"), add("close"));
  });
}

function orderPart() {
  const [base, own] = [baseRun(), editedOf(baseRun())?.steps && edited];
  const saved = !editedOf(base) && !visiting && base.stamp === bench.view.stamp && bench.view.own_order;
  const [steps, isWhole] = [own ? own.steps : base.steps, base.step_count <= MOST_STEPS_SHOWN];
  const verdict = own && note(make("b", {}, "Your order: "), own.problems ? own.problems.join(" ") : own.isChecked ? changeInLoss(base, own.answer) : "checking…", " ",
    link("Back to the planner's", () => reorder(() => null)), own.isChecked && !own.problems && alertList(own.answer));
  if (own) Object.assign(verdict, { id: "verdict", role: "status" }).classList.toggle("bad", Boolean(own.problems || (own.isChecked && own.answer.violations)));
  return [
    saved && note(`This is the planner's order. Yours is in ${saved.file}. `, link("Go on with yours", () => reorder(() => saved.steps))),
    verdict || soft(!steps.length ? "There is nothing to do." : isWhole ? "Change a time, or move or remove a step, and it is checked again. Click a switch on the map to add one." : "It is too long to edit here. Edit order.csv, and replay it."),
    make("ol", {}, steps.slice(0, MOST_STEPS_SHOWN).map((step, k) => stepRow(step, k, steps.length, base.startMin, isWhole))),
    andMore(own ? 0 : base.step_count - MOST_STEPS_SHOWN),
  ];
}

function changeInLoss(base, { weighted_kwh, violations }) {
  const safety = violations ? `it is unsafe, with ${counted(violations, "violation")}` : "it is safe";
  return `${safety}. It loses ${number(weighted_kwh)} weighted kWh, and the planner's ${number(base.weighted_kwh)}.`;
}

function stepRow(step, k, count, startMin, isEditable) {
  const name = `step ${k + 1}`;
  const retime = (typed) => {
    const [, hour, minute, second = 0, days = 0] = typed.match(/^([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?(?:\s*\+(\d+)d)?$/) ?? [];
    const time_min = 1440 * days + 60 * hour + +minute + second / 60 - startMin;
    if (time_min >= 0) return reorder((steps) => steps.with(k, { ...step, time_min }));
    bench.refusals.set(name, { typed, said: hour ? "That is before the start. Write the next day like 02:00 +1d." : "Write a time like 14:30, or 14:30:15." });
    redraw();
  };
  // Two steps that change places change times too.
  const swap = (other) => () => reorder((steps) => steps.with(k, { ...steps[other], time_min: step.time_min }).with(other, { ...step, time_min: steps[other].time_min }));
  const move = (label, words, onclick, disabled) => button(label, onclick, { name: `${name} ${words}`, ariaLabel: `${sentence(name)}: ${words}`, title: sentence(words), disabled });
  const show = () => {
    timeline.goTo(step.time_min);
    find(step.element, step.id, false);
  };
  const row = make("li", { className: `step${step.time_min <= timeline.minute + 1e-6 ? " done" : ""}` },
    textBox(name, clockText(startMin + step.time_min), retime, { ariaLabel: `Time of ${name}`, disabled: !isEditable }),
    make("div", {}, link(step.instruction || `${step.action} ${step.id}`, show), make("small", {}, [step.by !== "control room" && step.by, step.purpose, step.caution].filter(Boolean).join("; "))),
    isEditable && make("div", { className: "moves" }, move("↑", "earlier", swap(k - 1), !k), move("↓", "later", swap(k + 1), k === count - 1), move("×", "remove", () => reorder((steps) => steps.toSpliced(k, 1)))),
    saidAt(name));
  row.dataset.minute = step.time_min;
  return row;
}

// `changed` gives the new steps, or null for the planner's.
function reorder(changed) {
  const { steps = null, undo = [] } = editedOf(baseRun()) ?? {};
  return takeOrder(changed(steps ?? baseRun().steps)?.toSorted((p, q) => p.time_min - q.time_min), { undo: [...undo, steps], redo: [] });
}

function goInOrder(way) {
  const back = way === "undo" ? "redo" : "undo";
  return takeOrder(edited[way].at(-1), { [way]: edited[way].slice(0, -1), [back]: [...edited[back], edited.steps] });
}

async function takeOrder(steps, history) {
  const of = baseRun();
  const own = (edited = { of, steps, answer: steps ? editedOf(of)?.answer : null, ...history });
  bench.refusals.clear();
  if (!steps) return draw();
  redraw();
  try {
    own.answer = await work({ task: "replay", path: of.folder, rows: steps });
    // What a step does may have changed with the steps around it.
    const done = (step) => own.answer.steps.find((other) => ["action", "element", "id"].every((key) => other[key] === step[key]) && Math.abs(other.time_min - step.time_min) < 0.02);
    Object.assign(own, { isChecked: true, steps: steps.map((step) => ({ ...step, purpose: done(step)?.purpose, caution: done(step)?.caution })) });
  } catch (error) {
    own.problems = error instanceof Stopped ? ["the check was stopped."] : (error.problems?.map((problem) => problem.text) ?? [troubleText(error)]);
  }
  if (edited === own) await draw();
}

async function startDrill(path, run_id = null) {
  const found = await work({ task: "drill", path, run_id }).catch(complain);
  if (!found) return;
  tell(["The drill is ready. It is served until you stop it in the header."]);
  byId("banner").querySelector("p").append(" ", make("a", { href: found.address, target: "_blank" }, "Open the drill"));
  byId("banner").querySelector("a").focus();
}
