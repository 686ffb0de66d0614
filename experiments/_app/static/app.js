// Sends the file and the form to rankrl, and shows what comes back.
import { addGoal, clear, control, read, refresh, setSettings } from "./controls.js";
import { all, find, link, make, table } from "./dom.js";

const EXAMPLE = {
  settings: { treatment: "fumigant", block: "block", control: "Con" },
  goals: { final: "min", grain: "max", straw: "max", weeds: "min" },
};
let file, running, mayGuess;
const bytes = (text) => Uint8Array.from(atob(text), (x) => x.charCodeAt(0));

function refuse({ text, controls, options = [] }, otherwise) {
  forgetRefusals();
  const boxes = controls.map(control).filter(Boolean), first = boxes[0] ?? control(otherwise);
  const message = make("p", { className: "refusal", role: "alert" }, text);
  first.append(message);
  for (const box of boxes) {
    box.classList.add("refused");
    if (box.closest("details")) box.closest("details").open = true;
  }
  if (options.includes("levels")) find(".goal details", first)?.setAttribute("open", "");
  message.scrollIntoView({ block: "nearest" });
}

function forgetRefusals() {
  all("main .refusal").forEach((x) => x.remove());
  all(".refused").forEach((x) => x.classList.remove("refused"));
}

async function* linesOf(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", part; !(part = await reader.read()).done; ) {
    const lines = (rest + part.value).split("\n");
    rest = lines.pop();
    yield* lines.map((line) => JSON.parse(line));
  }
}

// Gives nothing if it is refused, stopped, or overtaken by a later request.
async function ask(action, more = {}) {
  running?.abort();
  const own = (running = new AbortController()), bar = find("#progress");
  const otherwise = action === "next" ? "next" : "rank";
  try {
    const response = await fetch(`/${action}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ ...file, ...read(), ...more }),
      signal: own.signal,
    });
    let count = 0;
    for await (const { stage, done, result, refusal } of linesOf(response)) {
      if (own.signal.aborted) return;
      // Not before now, or the button would move from under a click.
      if (result) forgetRefusals();
      if (result) return result;
      if (refusal) return refuse(action === "next" ? { ...refusal, controls: [] } : refusal, otherwise);
      if (action !== "look" || count++) bar.hidden = false;
      if (find("span", bar).textContent !== stage) find("span", bar).textContent = stage;
      if (done) find("progress").value = done;
      else find("progress").removeAttribute("value");
    }
    throw new Error("the answer broke off");
  } catch (error) {
    const text = `rankrl did not answer (${error.message}). Is it still running in its terminal?`;
    if (!own.signal.aborted) refuse({ text, controls: [] }, otherwise);
  } finally {
    if (running === own) bar.hidden = true;
  }
}

function showGrid({ grid, read: whole }) {
  const [letters, used, rows] = grid ?? [[], [], []], shown = [];
  rows.forEach(([number, fate, cells, gaps], i) => {
    if (i && number > rows[i - 1][0] + 1) shown.push(["⋮"]);
    // Until there are goals, only the rows' fates are known.
    const kind = (j) => (fate !== "used" ? fate : !whole ? "" : used[j] && !gaps.includes(j) ? "used" : "left");
    const cell = (j) => make("td", { className: cells[j] ? kind(j) : "" }, cells[j] ?? "");
    shown.push([String(number || ""), ...letters.map((_, j) => cell(j))]);
  });
  find("#grid").replaceChildren(table(["", ...letters], shown));
}

async function look() {
  const seen = await ask("look");
  if (!seen) return false;
  refresh(seen);
  if (mayGuess && seen.guess) {
    mayGuess = false;
    setSettings(seen.guess);
    // What was guessed must be seen.
    Object.keys(seen.guess).forEach((name) => control(name).closest("details")?.setAttribute("open", ""));
    refresh();
  }
  showGrid(seen);
  find("#notes").replaceChildren(
    ...(seen.notes ?? []).map((x) => make("p", { className: "note" }, x)),
    ...(seen.warnings ?? []).map((x) => make("p", { className: "warning" }, `Warning: ${x}`)),
  );
  if (seen.refusal) refuse(seen.refusal, "rank");
  return true;
}

async function rank() {
  const found = await ask("rank");
  if (!found) return false;
  link(find("#report"), found.report, "text/html");
  link(find("#tables"), bytes(found.tables), "application/zip");
  link(find("#toml"), found.goals, "application/toml");
  find("#command").textContent = found.command;
  find("iframe").srcdoc = found.report;
  find("#batch").hidden = true;
  find("#result").hidden = false;
  return true;
}

async function load(given, example) {
  const largest = +find("#file").dataset.largest;
  forgetRefusals();
  if (given.size > largest) {
    const text = `${given.name} is larger than ${largest / 1e6} MB. Rank it with the command rankrl rank.`;
    return refuse({ text, controls: ["file"] });
  }
  const reader = new FileReader();
  await new Promise((done) => Object.assign(reader, { onloadend: done }).readAsDataURL(given));
  if (reader.error) return refuse({ text: `${given.name} cannot be read.`, controls: ["file"] });
  if (example && file) return;
  file = { name: given.name, content: reader.result.split(",")[1] ?? "" };
  find("#name").textContent = given.name;
  find("#credit").hidden = !example;
  find("#result").hidden = true;
  mayGuess = !example;
  clear();
  if (example) {
    setSettings(example.settings);
    Object.entries(example.goals).forEach((pair) => addGoal(...pair));
    refresh();
  }
  if ((await look()) && example) await rank();
}

find("#form").addEventListener("change", ({ target }) => {
  if (target.type === "file") {
    if (target.files.length) load(target.files[0]);
    target.value = ""; // So that the same file, once mended, can be chosen again
    return;
  }
  find("#result").hidden = true; // It would answer another question than the form asks.
  refresh();
  look();
});
find("#form").addEventListener("submit", async (event) => {
  event.preventDefault();
  if ((await look()) && !find("main .refusal") && (await rank())) {
    find("#result").focus({ preventScroll: true });
    find("#result").scrollIntoView();
  }
});
find("#next").addEventListener("submit", async (event) => {
  event.preventDefault();
  const { units, aim } = event.target.elements;
  find("#batch").hidden = true;
  const found = await ask("next", { units: +units.value, aim: aim.value });
  if (!found) return;
  const rows = found.rows.map(([label, ...cells]) => [label, ...cells.map((x) => make("td", {}, x))]);
  find("#batch div").replaceChildren(table(found.header, rows));
  link(find("#batch a"), bytes(found.csv), "text/csv");
  find("#batch").hidden = false;
});
find("#add").addEventListener("click", () => {
  const row = addGoal("", "", true);
  refresh();
  find("input", row).focus();
});
find("#progress button").addEventListener("click", () => running?.abort());
find("iframe").addEventListener("load", ({ target: frame }) => {
  const page = frame.contentDocument.documentElement;
  new ResizeObserver(() => (frame.style.height = `${page.offsetHeight + 2}px`)).observe(page);
});
for (const kind of ["dragover", "dragleave", "drop"]) {
  addEventListener(kind, (event) => {
    event.preventDefault();
    find("#drop").classList.toggle("over", kind === "dragover");
    if (kind === "drop" && event.dataTransfer.files.length) load(event.dataTransfer.files[0]);
  });
}

load(new File([await (await fetch("/example")).blob()], "eelworms.csv"), EXAMPLE);
