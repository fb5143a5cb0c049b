// One rater's way through a sheet. `TEST` comes from sheets.js.

const WORDS = { 5: "Excellent", 4: "Good", 3: "Fair", 2: "Poor", 1: "Bad" };

const $ = (id) => document.getElementById(id);
const audio = new Audio();
let work; // The file that the rater will send: all that has to outlast a reload.
let hasEnded = false;

function remembered(name) {
  try {
    return JSON.parse(localStorage.getItem(`${TEST.test} ${name}`));
  } catch {
    return null;
  }
}

function remember(name, value) {
  try {
    localStorage.setItem(`${TEST.test} ${name}`, JSON.stringify(value));
  } catch {
    complain("This browser stores nothing for the page, so please do not reload it.");
  }
  return value;
}

function complain(message) {
  Object.assign($("problem"), { textContent: message, hidden: !message });
}

const tokens = () => TEST.sheets[work.sheet - 1];
const token = () => tokens().find((own) => !(own in work.scores));
const scale = () => $("rating").elements.score;

function show() {
  const shown = !work ? "welcome" : token() ? "rating" : "end";
  for (const id of ["welcome", "rating", "end"]) $(id).hidden = id !== shown;
  if (shown === "rating") {
    $("place").textContent = `Clip ${tokens().indexOf(token()) + 1} of ${tokens().length}`;
    audio.src = `audio/${token()}.wav`;
    $("rating").reset();
    scale().value = remembered(`choice ${work.sheet} ${token()}`) ?? "";
    unlock();
    $("play").focus();
  } else if (shown === "end") {
    audio.pause();
    $("text").value = JSON.stringify(work);
    $("save").focus();
  }
}

function unlock() {
  const isHeard = remembered(`heard ${work.sheet}`) === token() || hasEnded;
  $("scale").disabled = !isHeard;
  $("next").disabled = !isHeard || !scale().value;
  $("hint").textContent = isHeard ? "" : "Hear it to its end first.";
  if (scale().value) remember(`choice ${work.sheet} ${token()}`, scale().value);
}

function play() {
  if (audio.error) audio.load();
  audio.currentTime = 0;
  audio.play().catch(() => {}); // `onerror` tells of it.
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
  const sheet = Number($("sheet").value);
  const random = () => crypto.getRandomValues(new Uint32Array(1))[0].toString(16);
  work = remembered(sheet) ?? {
    format: "wavegrad-tf ratings",
    version: 1,
    test: TEST.test,
    sheet,
    rater: remembered("rater") ?? remember("rater", random()),
    headphones: $("welcome").elements.headphones.value === "yes",
    scores: {},
  };
  remember(sheet, work);
  location.hash = `sheet=${sheet}`;
  show();
};

$("rating").onsubmit = (event) => {
  event.preventDefault();
  if ($("next").disabled) return;
  work.scores[token()] = Number(scale().value);
  remember(work.sheet, work);
  hasEnded = false;
  show();
};

$("save").onclick = () => {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([$("text").value], { type: "application/json" }));
  link.download = `ratings-${work.sheet}-${work.rater}.json`;
  link.click();
};

document.onkeydown = (event) => {
  if ($("rating").hidden || event.ctrlKey || event.metaKey || event.altKey) return;
  const step = { ArrowUp: 0.5, ArrowRight: 0.5, ArrowDown: -0.5, ArrowLeft: -0.5 }[event.key];
  if (event.key === " ") play();
  else if (event.key === "Enter") $("next").disabled ? play() : $("rating").requestSubmit();
  else if ($("scale").disabled || !(step || event.key in WORDS)) return;
  else scale().value = step ? (scale().value ? Number(scale().value) + step : 3) : event.key;
  event.preventDefault();
  if (!$("rating").hidden) unlock();
};

$("play").onclick = play;
$("scale").onchange = unlock;
audio.onplaying = () => complain("");
audio.onerror = () => complain("The clip did not load. Check your connection, and press Play.");
audio.onended = () => {
  // A phone's lock screen can skip ahead.
  if (audio.played.length !== 1 || audio.played.start(0) > 0.1) return;
  hasEnded = true;
  remember(`heard ${work.sheet}`, token());
  unlock();
};

const asked = /sheet=(\d+)/.exec(location.hash + location.search)?.[1];
Object.assign($("sheet"), { max: TEST.sheets.length, value: asked ?? "" });
work = asked && remembered(Number(asked));
window.onhashchange = () => location.hash === `#sheet=${work?.sheet}` || location.reload();
show();
