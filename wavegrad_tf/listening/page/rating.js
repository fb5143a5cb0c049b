// One rater's way through a sheet.
//
// The browser's store is the truth, as another tab may change it. A tab knows only whose sheet it
// shows, and keeps that in its history: a reload goes on, and a link asks who is there.

const WORDS = { 5: "Excellent", 4: "Good", 3: "Fair", 2: "Poor", 1: "Bad" };

const $ = (id) => document.getElementById(id);
const scale = () => $("rating").elements.score;
let work; // The record on the screen.
let clip;

function tell(id, message) {
  Object.assign($(id), { textContent: message, hidden: !message });
}

/** The next clip to rate. A skipped one stays skipped in the record while it is tried `again`. */
function token() {
  const isPassed = (own) => work.skipped.includes(own) && !work.draft.again?.includes(own);
  return tokensOf(work).find((own) => !(own in work.scores || isPassed(own)));
}

/** Reads this tab's record. If the store has lost it, the tab's own copy goes back in. */
function refresh() {
  const name = history.state && nameOf(history.state);
  if (name && !remembered(name) && work && nameOf(work) === name) {
    store(work);
    tell("note", "The browser's data was cleared, but this page still had your ratings.");
  }
  work = name && remembered(name);
  if (work) work.draft ??= {};
}

/** Applies `change` to the record, unless another tab has gone past what is on the screen. */
function update(change) {
  refresh();
  if (token() === clip?.token) change(), store(work);
  else tell("note", "You had gone on in another tab.");
  show();
}

function show() {
  refresh();
  const next = work ? token() : undefined;
  const view = !work ? "welcome" : next ? "rating" : "end";
  const isNew = $(view).hidden || next !== clip?.token;
  for (const id of ["welcome", "rating", "end"]) $(id).hidden = id !== view;
  $("bare").hidden = !work || work.headphones;
  if (unstored.size) tell("note", "This browser stores nothing, so please do not reload the page.");
  if (isNew) {
    clip?.stop();
    tell("problem", "");
    $("skip").hidden = true;
    clip = next && new Clip(next, CLIP_EVENTS);
  }
  ({ welcome: showWelcome, rating: showRating, end: showEnd })[view](isNew);
}

function showWelcome(isNew) {
  if (isNew) {
    $("welcome").reset(); // Whoever is there now may be someone else.
    $("sheet").value = parseInt(new URLSearchParams(location.search).get("sheet")) || "";
    if (!unstored.size) tell("note", "");
    if (history.state) tell("problem", "This browser has lost your ratings. Please begin again.");
  }
  const begun = records();
  $("who").hidden = $("who").disabled = !begun.length;
  offerRaters(begun);
  const buttons = begun.filter(countOf).map((own) =>
    Object.assign(document.createElement("button"), {
      type: "button",
      textContent: `Save sheet ${own.sheet}: ${countOf(own)} rated`,
      onclick: () => save(own),
    }),
  );
  $("stored").replaceChildren($("stored").firstChild, ...buttons);
  $("stored").hidden = !buttons.length;
}

/** Where several have rated here, whoever comes back must say which of them they are. */
function offerRaters(begun) {
  const did = new Map();
  for (const own of begun) {
    const words = `sheet ${own.sheet} (${countOf(own)} rated)`;
    did.set(own.rater, [...(did.get(own.rater) ?? []), words]);
  }
  const options = [...did].map(
    ([rater, sheets], i) => new Option(`Person ${i + 1}: ${sheets.join(", ")}`, rater),
  );
  $("which").hidden = did.size < 2;
  if (did.size > 1) options.unshift(new Option("Which of them were you?", ""));
  $("which").replaceChildren(...options);
}

function showRating(isNew) {
  const [{ heard, choice }, tokens] = [work.draft, tokensOf(work)];
  $("place").textContent = `Clip ${tokens.indexOf(clip.token) + 1} of ${tokens.length}`;
  for (const input of scale()) input.checked = Number(input.value) === choice;
  $("scale").disabled = !heard;
  $("next").disabled = !choice;
  $("hint").hidden = Boolean(heard);
  if (isNew) $("play").focus();
}

function showEnd(isNew) {
  const count = work.skipped.length;
  $("skipped").hidden = !count;
  $("unrated").textContent = `You skipped ${count} clip${count > 1 ? "s" : ""}, which may play now.`;
  $("code").value = codeOf(work);
  if (isNew) $("save").focus();
}

const CLIP_EVENTS = {
  loading: (words) => tell("loading", words),
  playing: () => tell("problem", ""),
  heard() {
    $("skip").hidden = true;
    update(() => (work.draft.heard = true));
  },
  failed(reason) {
    $("skip").hidden = clip.failures < 2;
    const advice = $("skip").hidden ? "Press Play to try again." : "Try again, or skip it.";
    tell("problem", `${reason} ${advice}`);
  },
};

function choose(score) {
  if (score >= 1 && score <= 5) update(() => work.draft.heard && (work.draft.choice = score));
}

/** Leaves the clip with a score, or else as skipped. */
function goOn(score) {
  const others = (tokens = []) => tokens.filter((own) => own !== clip.token);
  tell("note", "");
  update(() => {
    work.skipped = others(work.skipped);
    work.draft = { again: others(work.draft.again) };
    if (score) work.scores[clip.token] = score;
    else work.skipped.push(clip.token);
  });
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
  if ($("who").disabled !== !records().length) return show(); // The store has changed.
  const random = crypto.getRandomValues(new Uint32Array(1))[0].toString(16);
  const rater = !$("who").disabled && person.value === "same" ? $("which").value : random;
  if (!rater) return tell("problem", "Please choose which of them you were.");
  const [who, wears] = [{ rater, sheet: Number($("sheet").value) }, headphones.value === "yes"];
  const record = remembered(nameOf(who)) ?? newRecord(who, wears);
  // The answer is of now, and says nothing of the ratings that were given before.
  if (!countOf(record)) record.headphones = wears;
  else if (countOf(record) < tokensOf(record).length) record.headphones &&= wears;
  store(record);
  const address = new URL(location);
  address.searchParams.set("sheet", who.sheet);
  address.hash = "rating"; // Following the link again is then no reload, and so asks who is there.
  history.pushState(who, "", address);
  show();
};

$("rating").onsubmit = (event) => {
  event.preventDefault();
  if (!$("next").disabled) goOn(work.draft.choice);
};

document.onkeydown = (event) => {
  if ($("rating").hidden || event.ctrlKey || event.metaKey || event.altKey) return;
  if (["skip", "save-part", "correct", "restart"].includes(event.target.id)) return;
  const step = { ArrowUp: 0.5, ArrowRight: 0.5, ArrowDown: -0.5, ArrowLeft: -0.5 }[event.key];
  if (event.key === " ") clip.play();
  else if (event.key === "Enter") $("next").disabled ? clip.play() : $("rating").requestSubmit();
  else if ($("scale").disabled || !(step || event.key in WORDS)) return;
  else choose(step ? work.draft.choice + step || 3 : Number(event.key));
  event.preventDefault();
};

$("play").onclick = () => clip.play();
$("scale").onchange = () => choose(Number(scale().value));
$("skip").onclick = () => goOn();
$("retry").onclick = () => update(() => (work.draft = { again: work.skipped }));
$("correct").onclick = () => update(() => (work.headphones = true));
$("restart").onclick = () => update(() => (work = newRecord(history.state, true)));
$("save").onclick = $("save-part").onclick = () => (show(), save(work));
$("code").onfocus = $("code").onclick = () => $("code").select();

if ($("missing").hidden) {
  $("sheet").max = TEST.sheets.length;
  window.onpopstate = window.onstorage = show;
  // Back can bring a page out of the browser's cache, as it was left.
  window.onpageshow = ({ persisted }) => persisted && (($("welcome").hidden = true), show());
  show();
}
