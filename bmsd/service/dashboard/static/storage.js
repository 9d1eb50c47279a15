// What the browser keeps. Where it forbids storage, as in some frames, values last as long as the page.

const held = new Map();

export function recall(key) {
  try {
    return held.get(key) ?? sessionStorage.getItem(`bmsd.${key}`) ?? localStorage.getItem(`bmsd.${key}`);
  } catch {
    return null;
  }
}

/** Keeps a value for this tab, or with `lasting` for this device. */
export function keep(key, value, lasting) {
  held.set(key, value);
  try {
    (lasting ? sessionStorage : localStorage).removeItem(`bmsd.${key}`);
    (lasting ? localStorage : sessionStorage).setItem(`bmsd.${key}`, value);
  } catch {
    // The value is still kept in memory.
  }
}
