// Reads of the journal that the page makes by itself. Nobody waits for their answers, so failures are kept to be shown.

import { get } from "./api.js";
import { announce } from "./live.js";

const failures = new Map();

/** `part` is what goes out of date if the read fails. It then resolves to null. */
export async function readJournal(part, path) {
  try {
    const answer = await get(path);
    if (failures.delete(part)) announce();
    return answer;
  } catch (error) {
    failures.set(part, error.message);
    announce();
    return null;
  }
}

/** One sentence for each cause. */
export function readErrors() {
  const parts = [...failures.keys()].sort();
  return [...new Set(failures.values())].map(
    (cause) => `Not up to date: ${parts.filter((part) => failures.get(part) === cause).join(", ")}. ${cause}`,
  );
}
