// Finds devices by a selector or by plain words. `select` mirrors support/selectors.py, and a test holds them together.

const LONGEST = 1000;

const caseless = (text) => text.toLowerCase().toUpperCase();
const slug = (text) => caseless(text.trim()).replace(/[\s_-]+/g, "_");
const escaped = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
const unaccented = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

const labelForm = (text) =>
  (caseless(text.normalize("NFKC")).match(/(?:(?<!\S)-)?\p{Nd}+|[^\p{Nd}\s_\u2010-\u2015-]+/gu) ?? []).join(" ");

/** A device's labels, and its bus. */
export const attributesOf = (device) => new Map([...Object.entries(device.labels), ["bus", device.bus]]);

function namedBy(typed, devices) {
  const spelling = (text) => text.trim().toLowerCase().replace(/[ -]/g, "_");
  const fitting = devices.filter(({ id }) => spelling(id) === spelling(typed));
  return fitting.find(({ id }) => id === typed) ?? (fitting.length === 1 ? fitting[0] : null);
}

/** Only * and ? are special. Each part between stars takes its first place, so no pattern is slow. */
function fitting(pattern) {
  const [first, ...rest] = caseless(pattern)
    .split("*")
    .map((part) => part.split("?").map(escaped).join("."));
  const last = rest.length ? `.*${rest.pop()}` : "";
  const middle = rest.map((part, place) => `(?=(.*?${part}))(?:\\${place + 1})`).join("");
  const expression = new RegExp(`^${first}${middle}${last}$`, "su");
  return (text) => expression.test(caseless(text));
}

function matching(term, devices) {
  const [key, ...wanted] = term.split("=");
  const fits = fitting(wanted.length ? wanted.join("=").trim() : term);
  if (wanted.length) {
    const form = slug(key) === "BUS" ? "" : labelForm(wanted.join("="));
    const isMeant = (text) => fits(text) || (form && labelForm(text) === form);
    return (device) => [...attributesOf(device)].some(([name, text]) => slug(name) === slug(key) && isMeant(text));
  }
  const named = namedBy(term, devices);
  return (device) => (named ? device === named : caseless(term) === "ALL" || fits(device.id));
}

/** Empty where the daemon would refuse the selector. */
export function select(selector, devices) {
  const [named, terms] = [namedBy(selector, devices), selector.split(",").map((term) => term.trim())];
  if (named) return [named];
  if (!terms.every(Boolean) || selector.length > LONGEST) return [];
  const tests = terms.map((term) => matching(term, devices));
  return devices.filter((device) => tests.every((test) => test(device)));
}

/** A number is matched whole, so rack1 is not in rack10. */
function patternOf(word) {
  const [opening, closing] = [/^\d/.test(word) ? "(?<!\\d)" : "", /\d$/.test(word) ? "(?!\\d)" : ""];
  return new RegExp(opening + escaped(word) + closing);
}

/**
 * Every word must be in one of the `names` or `details`. A number counts in a detail only with a word that was typed
 * beside it: "floor 2" finds that floor, and "door 2" does not find the doors on it.
 */
function havingWords(text) {
  const words = unaccented(text).split(/\s+/);
  const patterns = words.map(patternOf);
  return (names, details = []) => {
    const [ownTexts, otherTexts] = [names.map(unaccented), details.map(unaccented)];
    return patterns.every((pattern, place) => {
      const beside = /^\d+$/.test(words[place]) ? [patterns[place - 1], patterns[place + 1]].filter(Boolean) : [];
      const isInContext = (each) => !beside.length || beside.some((other) => other.test(each));
      return (
        ownTexts.some((each) => pattern.test(each)) ||
        otherTexts.some((each) => pattern.test(each) && isInContext(each))
      );
    });
  };
}

const nameForm = (text) => labelForm(unaccented(text));

/** The devices whose id or name it is. One that is spelt just so wins. */
export function exactly(typed, devices) {
  const text = typed.trim();
  const [named, form] = [namedBy(text, devices), nameForm(text)];
  const tests = [
    ({ id }) => id === text,
    ({ name }) => name === text,
    (device) => device === named,
    ({ name }) => form && nameForm(name) === form,
  ];
  return tests.map((test) => devices.filter(test)).find((found) => found.length) ?? [];
}

/** `wordsOf` gives what else a device is found by. */
export function search(typed, devices, wordsOf) {
  const text = typed.trim();
  if (!text) return devices;
  const [exact, hasWords] = [exactly(text, devices), havingWords(text)];
  // An id or a name is often a plain word too: "yard" also finds "Lorry yard", though not the id yard-2.
  if (exact.length)
    return devices.filter((each) => exact.includes(each) || (each.name !== each.id && hasWords([each.name])));
  const selected = select(text, devices);
  if (selected.length) return selected;
  // A label's key is there for the number beside it. By itself it would find every device.
  const labelsOf = (device) =>
    [...attributesOf(device)].map(([key, value]) => (/\d/.test(text) ? `${key} ${value}` : value));
  return devices.filter(
    (each) =>
      hasWords([each.name, each.id], [each.model, each.kind, ...labelsOf(each), ...wordsOf(each)].filter(Boolean)) ||
      caseless(each.model).startsWith(caseless(text)),
  );
}

/** How many letters must be added, dropped or replaced. */
function editDistance(one, other) {
  let row = [...Array(other.length + 1).keys()];
  for (let at = 0; at < one.length; at++) {
    const next = [at + 1];
    for (let place = 0; place < other.length; place++) {
      next.push(Math.min(next[place] + 1, row[place + 1] + 1, row[place] + (one[at] !== other[place])));
    }
    row = next;
  }
  return row.at(-1);
}

/** The device that was probably meant, if any. */
export function nearest(typed, devices) {
  const formOf = (text) => nameForm(text).replace(/\b0+(?=\d)/g, "");
  const form = formOf(typed);
  let [found, least] = [null, Math.floor(form.length / 4) + 2];
  for (const device of form.length > 2 ? devices : []) {
    for (const other of [device.name, device.id].map(formOf)) {
      const distance = Math.abs(other.length - form.length) < least ? editDistance(form, other) : least;
      if (distance < least) [found, least] = [device, distance];
    }
  }
  return found;
}
