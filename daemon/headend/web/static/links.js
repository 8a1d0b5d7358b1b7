// The fragments that messages link to: `#device/<id>`, `#incident/<subject>` and `#alarm/<key>`.

/** What the address names, if it is of this kind. */
export function linked(kind) {
  const name = location.hash.match(`^#${kind}/(.+)`)?.[1];
  try {
    return name && decodeURIComponent(name);
  } catch {
    return name;
  }
}

export const leaveLink = () => history.pushState(null, "", location.pathname + location.search);
