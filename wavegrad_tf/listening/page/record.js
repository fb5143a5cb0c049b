// A rater's record of a sheet: in the browser's store, as a file, and as a code.
// `TEST` comes from sheets.js. A record's `draft` is the page's own, and is never sent.

const unstored = new Map(); // Where the browser stores nothing.

const nameOf = ({ rater, sheet }) => `${rater} ${sheet}`;
const tokensOf = ({ sheet }) => TEST.sheets[sheet - 1];
const countOf = ({ scores }) => Object.keys(scores).length;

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
  }
}

function newRecord(who, headphones) {
  const head = { format: "wavegrad-tf ratings", version: 2, test: TEST.test };
  return { ...head, ...who, headphones, scores: {}, skipped: [], draft: {} };
}

/** All that were begun in this browser, the oldest first. */
function records() {
  return (remembered("begun") ?? []).map(remembered).filter(Boolean);
}

function store(record) {
  remember(nameOf(record), record);
  remember("begun", [...new Set([...(remembered("begun") ?? []), nameOf(record)])]);
}

function save({ draft, ...record }) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([JSON.stringify(record)], { type: "application/json" }));
  link.download = `ratings-${record.sheet}-${record.rater}.json`;
  link.click();
}

/** Of a finished sheet, as records.py reads it. */
function codeOf(record) {
  const { test, rater, sheet, headphones, scores } = record;
  const marks = tokensOf(record).map((own) => (own in scores ? 2 * scores[own] - 1 : "X"));
  const body = `WGRATE1T${test}R${rater}S${sheet}${headphones ? "Y" : "N"}${marks.join("")}K`;
  return (body + crc32(body.toUpperCase()).toString(16).padStart(8, "0")).toUpperCase();
}

function crc32(text) {
  let crc = -1;
  for (const letter of text) {
    crc ^= letter.charCodeAt(0);
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc >>> 0;
}
