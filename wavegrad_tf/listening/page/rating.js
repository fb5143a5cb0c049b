// One rater's way through a sheet. `TEST` comes from sheets.js.
//
// The browser's store is the truth, as another tab may change it. A tab knows only whose sheet it
// shows, and keeps that in its history: a reload goes on, and a link asks who is there.

const WORDS = { 5: "Excellent", 4: "Good", 3: "Fair", 2: "Poor", 1: "Bad" };
const PATIENCE_MS = 8000; // Without any progress.
const SLACK = 0.15; // Seconds of a clip that may go unplayed.

const $ = (id) => document.getElementById(id);
const audio = new Audio();
const unstored = new Map(); // Where the browser stores nothing.
let work; // The file that the rater will send.
let shown; // The token of the clip on the screen.
let lastRater; // In this tab, for whoever comes back to correct an answer.
let failures = 0;
let watchdog;

function remembered(name) {
  try {
    return JSON.parse(unstored.get(name) ?? localStorage.getItem(`${TEST.test} ${name}`));
  } catch {
    return null;
  }
}

function remember(name, value) {
  try {
    localStorage.setItem(`${TEST.test} ${name}`, JSON.stringify(value));
  } catch {
    unstored.set(name, JSON.stringify(value));
    tell("note", "This browser stores nothing for the page, so please do not reload it.");
  }
  return value;
}

function tell(id, message) {
  Object.assign($(id), { textContent: message, hidden: !message });
}

const nameOf = ({ rater, sheet }) => `${rater} ${sheet}`;
const tokens = () => TEST.sheets[work.sheet - 1];
const token = () => tokens().find((own) => !(own in work.scores || work.skipped.includes(own)));
const scale = () => $("rating").elements.score;

function show() {
  work = history.state && remembered(nameOf(history.state));
  lastRater = work?.rater ?? lastRater;
  const view = !work ? "welcome" : token() ? "rating" : "end";
  for (const id of ["welcome", "rating", "end"]) $(id).hidden = id !== view;
  $("bare").hidden = !work || work.headphones;
  if (view === "rating" && token() === shown) return;
  stop();
  [shown, failures, $("skip").hidden] = [view === "rating" && token(), 0, true];
  tell("problem", "");
  if (view === "welcome") return welcome();
  if (view === "end") {
    $("text").value = JSON.stringify(work);
    return $("save").focus();
  }
  $("place").textContent = `Clip ${tokens().indexOf(shown) + 1} of ${tokens().length}`;
  audio.src = `audio/${shown}.wav`;
  $("rating").reset();
  scale().value = remembered(`choice ${nameOf(work)} ${shown}`) ?? "";
  unlock();
  $("play").focus();
}

function welcome() {
  const begun = (remembered("begun") ?? []).map(remembered);
  $("who").hidden = $("who").disabled = !begun.length;
  $("welcome").elements.person[0].required = true;
  offerRaters(begun);
  const rated = begun.filter((own) => Object.keys(own.scores).length);
  const buttons = rated.map((own) =>
    Object.assign(document.createElement("button"), {
      type: "button",
      textContent: `Save sheet ${own.sheet}: ${Object.keys(own.scores).length} ratings`,
      onclick: () => save(own),
    }),
  );
  $("stored").replaceChildren($("stored").firstChild, ...buttons);
  $("stored").hidden = !rated.length;
}

/** Where several have rated here, whoever comes back must say which of them they are. */
function offerRaters(begun) {
  const did = new Map();
  for (const { rater, sheet, scores } of begun) {
    const words = `sheet ${sheet} (${Object.keys(scores).length} rated)`;
    did.set(rater, [...(did.get(rater) ?? []), words]);
  }
  const options = [...did].map(
    ([rater, sheets], i) => new Option(`Person ${i + 1}: ${sheets.join(", ")}`, rater),
  );
  $("which").hidden = did.size < 2;
  if (did.size > 1) options.unshift(new Option("Which of them were you?", ""));
  $("which").replaceChildren(...options);
  if (did.has(lastRater)) $("which").value = lastRater;
}

function unlock() {
  const isHeard = remembered(`heard ${nameOf(work)}`) === shown;
  $("scale").disabled = !isHeard;
  $("next").disabled = !isHeard || !scale().value;
  $("hint").textContent = isHeard ? "" : "Hear it to its end first.";
  if (scale().value) remember(`choice ${nameOf(work)} ${shown}`, scale().value);
}

/** Applies `change` to the stored work, unless another tab has gone past the clip on the screen. */
function goOn(change) {
  work = remembered(nameOf(work));
  const isStale = token() !== shown;
  if (!isStale) remember(nameOf(work), (change(), work));
  if (!unstored.size) tell("note", isStale ? "You had gone on in another tab." : "");
  show();
}

function play() {
  if (failures) audio.src = `audio/${shown}.wav?try=${failures}`; // Not the cache's copy.
  audio.currentTime = 0;
  expectProgress();
  audio.play().catch(() => {}); // `onerror` tells of it.
}

function stop() {
  clearTimeout(watchdog);
  audio.pause();
}

function expectProgress() {
  clearTimeout(watchdog);
  watchdog = setTimeout(() => fail("The clip does not arrive."), PATIENCE_MS);
}

function fail(reason) {
  if (!shown) return;
  stop();
  $("skip").hidden = ++failures < 2;
  const advice = failures < 2 ? "Press Play to try again." : "Try again, or skip it.";
  tell("problem", `${reason} ${advice}`);
}

function save(own) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([JSON.stringify(own)], { type: "application/json" }));
  link.download = `ratings-${own.sheet}-${own.rater}.json`;
  link.click();
}

for (let score = 5; score >= 1; score -= 0.5) {
  const label = $("scale").appendChild(document.createElement("label"));
  const [input, number] = ["input", "b"].map((tag) => document.createElement(tag));
  Object.assign(input, { type: "radio", name: "score", value: score });
  number.textContent = score;
  label.append(input, number, WORDS[score] ?? "");
}

$("welcome").onsubmit = (event) => {
  event.preventDefault();
  const { person, headphones } = $("welcome").elements;
  if ($("who").disabled && remembered("begun")) return welcome(); // Another tab has begun.
  const random = crypto.getRandomValues(new Uint32Array(1))[0].toString(16);
  const rater = person.value === "same" ? $("which").value : random;
  if (!rater) return tell("problem", "Please choose which of them you were.");
  const who = { rater, sheet: Number($("sheet").value) };
  const head = { format: "wavegrad-tf ratings", version: 2, test: TEST.test, ...who };
  const before = remembered(nameOf(who));
  const wears = headphones.value === "yes";
  remember(nameOf(who), { ...(before ?? { ...head, scores: {}, skipped: [] }), headphones: wears });
  if (!before) remember("begun", [...(remembered("begun") ?? []), nameOf(who)]);
  if (before && before.headphones !== wears) {
    tell("note", `Your answer about headphones is now “${wears ? "Yes" : "No"}”.`);
  }
  person[0].checked = true; // For whoever comes back to correct an answer.
  history.pushState(who, "", `#sheet=${who.sheet}`);
  show();
};

$("rating").onsubmit = (event) => {
  event.preventDefault();
  if (!$("next").disabled) goOn(() => (work.scores[shown] = Number(scale().value)));
};

$("correct").onclick = () => {
  $("welcome").elements.person[0].checked = true;
  history.pushState(null, "");
  show();
};

document.onkeydown = (event) => {
  if ($("rating").hidden || event.ctrlKey || event.metaKey || event.altKey) return;
  if (["skip", "save-part", "correct"].includes(event.target.id)) return;
  const step = { ArrowUp: 0.5, ArrowRight: 0.5, ArrowDown: -0.5, ArrowLeft: -0.5 }[event.key];
  if (event.key === " ") play();
  else if (event.key === "Enter") $("next").disabled ? play() : $("rating").requestSubmit();
  else if ($("scale").disabled || !(step || event.key in WORDS)) return;
  else scale().value = step ? (scale().value ? Number(scale().value) + step : 3) : event.key;
  event.preventDefault();
  if (!$("rating").hidden) unlock();
};

$("play").onclick = play;
$("skip").onclick = () => goOn(() => work.skipped.push(shown));
$("save").onclick = $("save-part").onclick = () => save(remembered(nameOf(work)));
$("scale").onchange = unlock;
audio.onplaying = () => tell("problem", "");
audio.ontimeupdate = () => audio.paused || expectProgress();
audio.onpause = () => audio.paused && clearTimeout(watchdog);
audio.onerror = () => fail("The clip did not load.");
audio.onended = () => {
  clearTimeout(watchdog);
  const [end, { played }] = [TEST.seconds[shown] - SLACK, audio];
  if (audio.currentTime < end) return fail("The clip is cut short.");
  // A phone's lock screen can skip ahead.
  if (played.length !== 1 || played.start(0) > SLACK || played.end(0) < end) return;
  remember(`heard ${nameOf(work)}`, shown);
  $("skip").hidden = true;
  unlock();
};

const asked = () => /sheet=(\d+)/.exec(location.hash + location.search)?.[1] ?? "";
Object.assign($("sheet"), { max: TEST.sheets.length, value: asked() });
window.onhashchange = () => ($("sheet").value = asked() || $("sheet").value);
window.onpopstate = window.onstorage = show;
show();
