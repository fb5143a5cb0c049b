// Whether a mel's values could be of the model's kind. This is the twin of `core/mel/padding.py`
// and `plausibility.py`, which give the reasons, and the tests hold both to the same cases.

import { evenness, ripple } from "./harmonics.js";
import {
  across,
  deviation,
  dot,
  down,
  each,
  isFlat,
  least,
  mean,
  most,
  percentile,
  range,
  rowsOf,
  splitAt,
  turned,
} from "./numbers.js";

const [RUNS, RUN_FRAMES, LEAST_FRAMES, LEAST_CELLS] = [64, 64, 60, 300];
const USUAL_FLOOR = 1e-5;

/** Why `mel` is unlikely to be of the model's kind, or null. A batch's padding becomes silence. */
export function judge(mel, settings) {
  const { mels, silence, analysis } = settings;
  const rows = rowsOf(mel, mels);
  const wasMadeFlat = rows.every(isFlat);
  const isPadding = (row) =>
    mels >= 4 &&
    isFlat(row) &&
    !(wasMadeFlat && row[0]) &&
    most(toLog(row, settings)) > analysis.limits[0] + 0.5;
  const real = rows.filter((row) => !isPadding(row));
  rows.forEach((row, t) => isPadding(row) && mel.set(silence, t * mels));
  return real.length ? misfit(sample(real), settings) : null;
}

/** Each frame as ln(band). */
export function logFrames(mel, settings) {
  return rowsOf(mel, settings.mels).map((row) => toLog(row, settings));
}

function toLog(row, { analysis: { slopes, intercepts, limits }, config: { mel: config } }) {
  return row.map((value, band) => {
    const log = (value - intercepts[band]) / slopes[band];
    if (config.log === "none") return Math.log(Math.max(log, config.floor));
    return config.floor || log ? log : limits[0];
  });
}

function sample(rows) {
  if (rows.length <= RUNS * RUN_FRAMES) return rows;
  const starts = range(RUNS).map((n) => splitAt(rows.length, RUNS, n));
  return starts.flatMap((first) => rows.slice(first, first + RUN_FRAMES));
}

function misfit(mel, settings) {
  const [{ analysis }, config] = [settings, settings.config.mel];
  const given = mel.map((row) => toLog(row, settings));
  const hides = config.floor_added && config.floor > USUAL_FLOOR;
  const bare = (x) => Math.log(Math.max(Math.exp(Math.min(x, 60)) - config.floor, USUAL_FLOOR));
  const log = hides ? each(given, bare) : given;
  const level = each(log, (x, band) => (x - analysis.loudest[band]) / config.power);
  const [values, levels, bands] = [mel.flat(), level.flat(), turned(mel)];
  const [low, high, spread] = [least(values), most(values), mean(bands.map(deviation))];

  if (config.mean && looksRaw(bands, spread, config)) {
    return "they look as if they were never normalised; leave the statistics out";
  }
  const isStandard = mean(bands.map(mean).map(Math.abs)) < 0.8 && 0.5 < spread && spread < 1.6;
  if (!config.mean && isStandard && low < -0.5 && mean(levels) > -1.5) {
    return "they look normalised; name the statistics, as in --mel NAME:stats.npy";
  }
  const isCramped = low < 0 || (mel.length >= LEAST_FRAMES && high < 5 * percentile(values, 50));
  if (config.log === "none" && !config.mean && isCramped) return "they may be logarithms";
  const [share, [floor, ceiling]] = [(test) => mean(given.flat().map(test)), analysis.limits];
  if (share((x) => x < floor - 2) > 0.1 || share((x) => x > ceiling + 0.5) > 0.01) {
    return high - low > 30 ? "they may be decibels" : "they may have another floor or scale";
  }
  const tooLoud = (cause) => {
    const uneven = unevenness(log, analysis.layouts);
    return uneven ? `no speech is so loud, and ${uneven}` : cause;
  };
  const top = percentile(levels, 99);
  if (mean(levels) > -0.35 || top > 5) {
    if (0 <= low && low < 0.1) {
      return high <= 1 ? "they may be scaled to 0..1" : "the logarithm may be missing";
    }
    if (high - low > 30) return "they may be decibels";
    return tooLoud(
      "they may be normalised by statistics, or come from audio that was not scaled to ±1",
    );
  }
  if (config.scale === "kaldi" && top < -6 && deviation(level.map(mean)) > 0.5) {
    return "they may come from audio within ±1, where Kaldi takes 16-bit integers";
  }
  const powers = each(level, (x) => Math.exp(2 * Math.min(x, 30)));
  const loudness = percentile(
    powers.map((row) => 0.5 * Math.sqrt(dot(row, analysis.shares))),
    99,
  );
  const cause = otherLogarithm(log, level, loudness, analysis, config);
  if (cause) return cause;
  if (loudness > 2) {
    return tooLoud(
      "no audio within ±1 is so loud, so their filters, scale or statistics may differ",
    );
  }
  const rate = analysis.cliffs[cliff(level)];
  if (rate) return `their highest bands are empty, just as in a mel that was made at ${rate} Hz`;
  return unevenness(log, analysis.layouts);
}

function otherLogarithm(log, level, loudness, { limits, roughness }, config) {
  const [lowest, levels] = [least(log.flat()), level.flat()];
  const heard = each(log, (x) => (x > Math.max(limits[0], lowest) + 0.1 ? x : NaN));
  const [fine, steps] = [across(across(down(down(heard)))), down(heard)].map((sizes, n) =>
    each(sizes, (x, band) => Math.abs(x) / roughness[n][band]),
  );
  const edge = (n) => splitAt(roughness[0].length, 3, n);
  const thirds = range(3).map((n) => median(fine.map((row) => row.slice(edge(n), edge(n + 1)))));
  const texture = median(fine);

  const usual = Math.max(Math.sqrt(config.window / config.sample_rate / 0.05), 1);
  if (1.3 * usual < texture && texture < 3 && !thirds.some((own) => own < 1.05 * usual)) {
    return "they may be of power where magnitude is needed, or ln where log10 is";
  }
  if (config.log !== "ln" || config.mean) return null;
  const isLoud =
    loudness > 0.6 || (log.length >= 2 * LEAST_FRAMES && percentile(levels, 80) > -1.7);
  const hasRoundFloor = lowest < -4.5 && Math.abs(lowest - Math.round(lowest)) < 1e-5;
  const isShrunk =
    log.length >= LEAST_FRAMES && 0.45 < thirds[0] && thirds[0] < 0.75 && median(steps) > 0.95;
  if (config.power === 1 && isShrunk && (isLoud || hasRoundFloor)) {
    return "they may be log10 of power where ln of magnitude is needed";
  }
  const isCramped = percentile(levels, 99) - percentile(levels, 1) < 6 && mean(levels) > -4;
  if (isCramped && deviation(level.map(mean)) > 0.15 && texture < 0.6) {
    return "they may be log10 where ln is needed";
  }
  return null;
}

function median(sizes) {
  const known = sizes.flat().filter(Number.isFinite);
  return known.length < LEAST_CELLS ? NaN : percentile(known, 50);
}

function looksRaw(bands, spread, config) {
  const [loud, widths] = [bands.map((own) => percentile(own, 90)), config.deviation.map(Math.abs)];
  const raw = mean(loud.map((x, i) => Math.abs(x - config.mean[i] - 1.2 * widths[i])));
  const normalised = mean(loud.map((x) => Math.abs(x - 1.2)));
  return spread > 0.3 * mean(widths) && raw < 0.5 * normalised && mean(loud) < 0 && normalised > 1;
}

/** The band at which resampled audio ends, or -1. */
function cliff(level) {
  const loud = turned(level).map((band) => percentile(band, 80));
  const drops = range(loud.length - 9).map(
    (i) => mean(loud.slice(i, i + 4)) - most(loud.slice(i + 6)),
  );
  return most(drops) < 2 ? -1 : 4 + drops.findLastIndex((drop) => drop > 0.8 * most(drops));
}

/** The first of the `layouts` is the model's own. */
function unevenness(log, layouts) {
  if (log.length < LEAST_FRAMES || !layouts.length) return null;
  const fine = ripple(log, layouts[0].bands[0].length);
  if (!fine.flat().some(Boolean) || Math.hypot(...turned(fine).map(mean)) > 0.9) return null;
  const scores = layouts.map(({ bands }) => evenness(fine, bands));
  if (most(scores) <= Math.max(0.45, 1.08 * scores[0])) return null;
  const { name } = layouts[scores.indexOf(most(scores))];
  return `the voice's harmonics are unevenly spaced, and would be even in bands of ${name}`;
}
