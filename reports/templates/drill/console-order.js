// A switching order: written a step to a line, checked, and then carried out.
const STEP = /^(?:\d+[.)]\s*)?(open|close|neutral|auto|start)\s+(line|load|source|generator|regulator)\s+(.+?)(?:\s+at\s+(\d\d?):(\d\d)(?::(\d\d))?)?$/i;
const draftKey = `order ${location.pathname} ${document.title}`;

function setDraft(text) {
  sessionStorage.setItem(draftKey, (byId("draft").value = text));
  byId("draft").rows = Math.min(Math.max(text.split("\n").length, 2), 10);
  byId("checked").replaceChildren();
  showOrderButtons();
}

// Where it can be checked, it must be.
function showOrderButtons() {
  const isWritten = Boolean(byId("draft").value.trim());
  byId("check-order").disabled = !isWritten;
  byId("check-order").hidden = desk.isLocked("previews");
  byId("carry-out").disabled = !isWritten || !(byId("checked").children.length || desk.isLocked("previews"));
  const isWarned = Boolean(byId("checked").querySelector(".warning"));
  byId("carry-out").textContent = isWarned ? "Carry it out anyway" : "Carry it out";
  byId("carry-out").className = isWarned ? "" : "main";
}

// A switch that the order has worked already is worked back.
function writeDown({ do: verb, element, id }) {
  const lines = byId("draft").value.split("\n").filter((line) => line.trim());
  const earlier = lines.map((line) => line.trim().match(STEP)).findLast((step) => step?.[2] === element && step[3] === id && step[1] !== "start");
  const next = earlier && verb !== "start" ? { open: "close", close: "open", neutral: "auto", auto: "neutral" }[earlier[1].toLowerCase()] : verb;
  setDraft([...lines, `${next} ${element} ${id}${byId("when").value && ` at ${byId("when").value}`}`].join("\n"));
  byId("when").value = "";
}

function draftSteps() {
  return byId("draft").value.split("\n").map((line) => line.trim()).filter(Boolean).map((line, k) => {
    const [, verb, element, id, hour, minute, second] = line.match(STEP) ?? [];
    if (!verb) throw new Refusal(`Step ${k + 1} is not understood. Write it like "open line L7", "start generator G1" or "close load B2 at 14:30".`);
    if (hour > 23 || minute > 59 || second > 59 || /\sat\s+\d+:\d/i.test(id)) throw new Refusal(`Step ${k + 1} has no time of day. Write it like "at 14:30".`);
    const when = hour && { at_min: minuteAt(60 * hour + +minute + (second ?? 0) / 60, desk.state.time_min) };
    return { do: verb.toLowerCase(), element: element.toLowerCase(), id, ...when };
  });
}

async function checkDraft() {
  const [text, steps] = [byId("draft").value, draftSteps()];
  try {
    const checked = (await ask("api/check", { steps })).steps;
    if (text !== byId("draft").value) return;
    fill("checked", checked.map((found, k) =>
      make("li", {}, make("b", {}, `${k + 1}. ${sentence(steps[k].do)} ${steps[k].id}`), found.due_min !== null && ` at ${clockAt(found.due_min)}`, `: ${found.effect}.`,
        found.warnings.map((warning) => make("p", { className: "warning" }, warning)), make("p", { className: "soft" }, `Then ${figuresOf(found)}.`))));
  } catch (error) {
    fill("checked", []);
    throw error;
  } finally {
    showOrderButtons();
  }
}

// A check holds only for the state in which it was made.
async function renewCheck() {
  if (desk.isLocked("previews")) fill("checked", []);
  if (!byId("checked").children.length) return;
  await checkDraft().catch((error) => desk.show({ warnings: [`The written order no longer fits. ${troubleText(error)}`] }));
}

function listenToOrder() {
  setDraft(sessionStorage.getItem(draftKey) ?? "");
  byId("draft").addEventListener("input", () => setDraft(byId("draft").value));
  byId("check-order").addEventListener("click", () => desk.inTurn(() => {
    desk.show(null);
    return checkDraft();
  }));
  byId("carry-out").addEventListener("click", () => desk.inTurn(async () => {
    const steps = draftSteps();
    fill("checked", []);
    await desk.send("order", { steps });
    setDraft("");
  }));
}
