// What all scripts share: the page's data, text for numbers and times, and new elements.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const DAY_S = 86400;
document.documentElement.classList.add("has-scripts");

// Strings among the children become text, so no name can become markup.
function element(name, attributes = {}, ...children) {
  const isSvg = ["svg", "use", "text"].includes(name);
  const made = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", name) : document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}

// Adding 0 turns -0 into 0.
const digits = (value, count) => (value + 0).toLocaleString("en", { maximumSignificantDigits: count });
const formatShare = (share) => `${digits(100 * share, 3)}%`;
const formatWatts = (watts) => `${watts < 99.95 ? digits(watts, 3) : digits(Math.round(watts), 12)} W`;

function formatDelay(seconds) {
  if (seconds > 0 && seconds < 9.995e-6) return `${digits(1e6 * seconds, 3)} µs`;
  return seconds < 0.9995 ? `${digits(1e3 * seconds, 3)} ms` : `${digits(seconds, 3)} s`;
}

function shortRate(rate) {
  for (const [prefix, size] of [["T", 1e12], ["G", 1e9], ["M", 1e6], ["k", 1e3]]) {
    const value = rate / size;
    if (value >= 0.9995) return Number(value.toFixed(value < 10 ? 1 : 0)) + prefix;
  }
  return rate.toFixed(0);
}
const formatRate = (rate) => `${shortRate(rate).replace(/[\d.]+/, "$& ")}bit/s`;

// The next three functions are those of report/clock.py.
function formatElapsed(time, longest = time) {
  const round = (value) => Number(value.toFixed(2));
  time = round(time);
  if (longest < 600) return `${time} s`;
  const parts = [[Math.floor(time / 3600), "h"], [Math.floor((time % 3600) / 60), "min"], [round(time % 60), "s"]];
  return parts.filter(([count]) => count).map((part) => part.join(" ")).join(" ") || "0";
}

function clockStretches(start, end) {
  const period = data.clock.stretches.at(-1)[1];
  const found = [];
  for (let shift = Math.floor(start / period) * period; shift < end; shift += period) {
    for (const [from, until, realStart, speedUp] of data.clock.stretches) {
      const [low, high] = [Math.max(start, from + shift), Math.min(end, until + shift)];
      if (low < high) found.push([low, high, realStart + (low - shift - from) * speedUp, speedUp]);
    }
  }
  return found;
}

function dayAndHour(real) {
  const moment = new Date(1000 * Math.round(real));
  const [from, until, realStart, speedUp] = data.clock.stretches.at(-1);
  const hasDays = realStart + (until - from) * speedUp > DAY_S + 1;
  const undated = hasDays ? `day ${Math.floor(Math.round(real) / DAY_S) + 1}` : "";
  const day = data.clock.is_dated ? moment.toUTCString().slice(5, 11).replace(/^0/, "") : undated;
  return [day, moment.toISOString().slice(11, 19)];
}

function formatTime(time) {
  const elapsed = time < 600 ? `${time.toFixed(1)} s` : formatElapsed(Math.round(time));
  if (!data.clock) return elapsed;
  const [day, hour] = dayAndHour(clockStretches(time, time + 1)[0][2]);
  return `${day} ${hour.slice(0, 5)} · ${elapsed}`.trim();
}
