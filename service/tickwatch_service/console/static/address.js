// The part of the address after #, which holds all that decides what a page shows.

export function address() {
  const [where, query] = location.hash.slice(2).split("?");
  const [page, id = ""] = where.split("/");
  return {
    page,
    id: new URLSearchParams(`id=${id}`).get("id"),
    query: Object.fromEntries(new URLSearchParams(query)),
  };
}

/** The present address with these changes to its query. */
export function varied(changes) {
  const pairs = Object.entries({ ...address().query, ...changes }).filter(([, value]) => value);
  return `${location.hash.split("?")[0] || "#/"}?${new URLSearchParams(pairs)}`;
}

export const vary = (changes) => location.replace(varied(changes));
