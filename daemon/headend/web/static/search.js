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
function havingWords(text) {
  const words = unaccented(text)
    .split(/\s+/)
    .map(
      (word) => new RegExp(`${/^\d/.test(word) ? "(?<!\\d)" : ""}${escaped(word)}${/\d$/.test(word) ? "(?!\\d)" : ""}`),
    );
  return (...texts) => words.every((word) => word.test(unaccented(texts.join(" "))));
}

/** `wordsOf` gives what else a device is found by. */
export function search(typed, devices, wordsOf) {
  const text = typed.trim();
  if (!text) return devices;
  const [selected, hasWords] = [select(text, devices), havingWords(text)];
  if (selected.length && !namedBy(text, devices)) return selected;
  // An id is often a plain word too: "yard" also finds "Lorry yard", though not the id yard-2.
  if (selected.length)
    return devices.filter((each) => each === selected[0] || (each.name !== each.id && hasWords(each.name)));
  return devices.filter(
    (each) =>
      hasWords(each.name, each.id, each.model, each.kind, ...attributesOf(each).values(), ...wordsOf(each)) ||
      caseless(each.model).startsWith(caseless(text)),
  );
}
