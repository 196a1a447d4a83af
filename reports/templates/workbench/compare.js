// Compare: this scenario beside another. Whichever has no answer yet is run first.
const comparing = { other: null, others: [], key: null, stamp: null, answer: null, trouble: null }; // the stamp is the other's

async function loadComparison() {
  const { view } = bench;
  const { files } = await ask("api/files");
  comparing.others = files.filter((own) => own.kind === "scenario" && own.name !== view.file).map((own) => own.name);
  if (!comparing.others.includes(comparing.other)) comparing.other = view.base;
  if (!comparing.other) return Object.assign(comparing, { key: null, answer: null, trouble: null });
  const other = await viewOf(comparing.other);
  const ownOrder = (own) => known("run", own)?.stamp === own.stamp && editedOf(known("run", own))?.isChecked && !edited.problems && edited;
  const key = JSON.stringify([[other, view].map((own) => [own.file, own.stamp, ownOrder(own)?.steps]), isSchematic()]);
  if (key === comparing.key && !comparing.trouble) return;
  Object.assign(comparing, { key, stamp: other.stamp, answer: null, trouble: null });
  await draw();
  try {
    if (other.problems) throw Object.assign(new Refusal(), { problems: other.problems });
    const task = mainTask(view);
    if (task === "invest" || task !== mainTask(other)) throw new Refusal("A run can be compared only with a run, and a study with a study. Choose another, or press What if.");
    const [first, second] = await Promise.all([other, view].map((own) => ownOrder(own)?.answer ?? answerOf(task, own)));
    const names = [other, view].map((own) => shortName(own.file) + (ownOrder(own) ? ", your order" : ""));
    const answer = await work({ task: "compare", path: first.folder, other: second.folder });
    if (key === comparing.key) comparing.answer = { ...answer, sides: [first, second], names };
  } catch (error) {
    if (key === comparing.key) comparing.trouble = error instanceof Stopped ? ["It was stopped."] : (error.problems?.map((own) => own.text) ?? [troubleText(error)]);
  }
}

// Where two runs differ most in their customers out.
function showWidestGap() {
  const outAt = (minute) => comparing.answer.sides.map(({ diagram }) => diagram.moments.findLast((own) => own.minute <= minute + 1e-6)?.customersOut ?? 0);
  const gaps = timeline.minutes.map(outAt).map(([first, second]) => Math.abs(first - second));
  if (!timeline.isStill) timeline.goTo(timeline.minutes[gaps.indexOf(Math.max(...gaps))]);
}

const shortName = (file) => file.replace(/\/scenario\.yaml$/, "").replace(/^.*\//, "").replace(/\.ya?ml$/, "");

function comparePanel() {
  const { other, others, answer, trouble } = comparing;
  const pick = ({ target }) => {
    comparing.other = target.value || null;
    openTab("compare");
  };
  const options = [...(other ? [] : [["", "Choose a scenario"]]), ...[...new Set([other, ...others])].filter(Boolean).map((name) => [name])];
  return [
    section("Side by side", (other || others.length > 0) && make("label", { className: "buttons" }, "Compare with", choice(options, other ?? "", { name: "other", onchange: pick })),
      !other && [soft("Make a copy, change one thing in it, and come back here to see both."), buttons(button("What if…", askForCopy, { className: "main" }))],
      trouble && Object.assign(note(trouble.map((text) => make("p", {}, text))), { className: "note bad" }),
      other && !answer && !trouble && soft("Working on both. The header shows how far they are.")),
    answer && section("", table(["", ...answer.names], answer.rows), soft("Percentages are changes from the first. Below the figures is every input that differs."), commandLine(answer.command)),
  ];
}
