// What this browser remembers between visits. A kiosk may forbid storage, and then it lasts until the page is left.

const inMemory = new Map();

export function recall(key) {
  try {
    return inMemory.has(key) ? inMemory.get(key) : localStorage.getItem(`headend-${key}`);
  } catch {
    return null;
  }
}

/** Calls `listener` when another tab has changed what is remembered. */
export const onOtherTab = (listener) => addEventListener("storage", listener);

/** `null` forgets. */
export function remember(key, text) {
  try {
    if (text === null) localStorage.removeItem(`headend-${key}`);
    else localStorage.setItem(`headend-${key}`, text);
  } catch {
    inMemory.set(key, text);
  }
}
