// The demo's truth since the page was opened. The service stores none, so its history is gathered here.

/** Beyond this many, every second sample is dropped. */
const MOST_SAMPLES = 600;
const FIELDS = ["soc", "r0_ohm", "capacity_ah"];

let samples = [];
let stepS = 10;

export function noteTruth({ truth, time_s: timeS }) {
  const last = samples.at(-1);
  // A demo that was started again is another pack.
  if (last && (!truth || timeS < last.timeS || truth.cells.length + 1 !== last.soc.length)) [samples, stepS] = [[], 10];
  if (!truth || timeS == null || timeS < samples.at(-1)?.timeS + stepS) return;
  const column = (field) => Float32Array.from([...truth.cells, truth], (source) => source[field]);
  samples.push({ timeS, ...Object.fromEntries(FIELDS.map((field) => [field, column(field)])) });
  if (samples.length > MOST_SAMPLES) [samples, stepS] = [samples.filter((_, k) => k % 2 === 0), 2 * stepS];
}

/** Points like those of the API's history, for a cell or, with null, for the pack. */
export function truthPoints(cell, sinceS, untilS) {
  return samples
    .filter(({ timeS }) => timeS >= sinceS && timeS <= untilS)
    .map((sample) => ({
      time_s: sample.timeS,
      ...Object.fromEntries(FIELDS.map((field) => [field, sample[field].at(cell ?? -1)])),
    }));
}
