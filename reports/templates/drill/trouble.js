// The instructor's form for trouble, and the locks. `prefix` gives the address of one game, or of the class.
function listenToTrouble(prefix) {
  const fields = () => [...byId("kind").selectedOptions[0].dataset.fields.split(" "), "at_min"];
  const inputs = [...byId("trouble").querySelectorAll("[name]")];
  const showFields = () => inputs.forEach((input) => (input.parentNode.hidden = input.disabled = !fields().includes(input.name)));
  const tell = async (route, values, what) => {
    try {
      const { done, dropped, refused = [] } = await ask(`${prefix()}api/${route}`, values);
      const lead = done === 0 && refused.length && route === "instructor" ? "Nothing was added" : `${what}${done === undefined ? "" : ` in ${counted(done, "game")}`}`;
      byId("done").textContent = `${lead}.${dropped ? ` That also took back ${counted(dropped, "trouble")} that you had added.` : ""}${refused.map((text) => ` Not for ${text}.`).join("")}`;
      byId("done").className = refused.length || dropped ? "warning" : "soft";
    } catch (error) {
      [byId("done").textContent, byId("done").className] = [troubleText(error), "warning"];
    }
  };
  byId("kind").addEventListener("change", showFields);
  showFields();
  byId("trouble").addEventListener("submit", (event) => {
    event.preventDefault();
    const typed = byId("subject").value.trim();
    const known = [...byId("subjects").options].map(({ value }) => value);
    const subject = known.includes(typed) ? typed : known.find((own) => own.slice(own.indexOf(" ") + 1) === typed) ?? typed;
    const [, element = "line", id = subject] = subject.match(/^(line|bus|source|generator|profile) (.+)$/s) ?? [];
    const given = inputs.filter((input) => !input.disabled && input.value).map((input) => [input.name, input.valueAsNumber]);
    const values = { do: byId("kind").value, element, id, temporary: fields().includes("temporary"), ...Object.fromEntries(given) };
    tell("instructor", values, `${byId("kind").selectedOptions[0].text} added for ${subject}`);
  });
  let lastChange = Promise.resolve(); // they go in turn, since the server may be busy with those who join
  byId("locks").addEventListener("change", () => {
    byId("locks").changedAt = Infinity;
    byId("locks").querySelector("[value=hints]").checked ||= byId("locks").querySelector("[value=pausing]").checked;
    const locks = [...byId("locks").querySelectorAll(":checked")].map(({ value }) => value);
    const own = (lastChange = lastChange.then(() => tell("locks", { locks }, "Locks set")));
    own.then(() => own === lastChange && (byId("locks").changedAt = Date.now()));
  });
  return tell;
}

// An answer that set out before the server had the last click must not undo it.
function showLocks(locks, askedAt) {
  if (askedAt <= byId("locks").changedAt) return;
  for (const box of byId("locks").querySelectorAll("input")) box.checked = locks.includes(box.value);
}

const duration = (seconds) => (seconds < 90 ? `${number(seconds)} s` : `${number(seconds / 60)} min`);
const orderText = ({ clock, text, by, thought_s }) =>
  `${clock} ${by ?? "The trainee"} ${text}${thought_s === null ? "" : ` (after ${duration(thought_s)})`}`;
