// Keeps the form over Back and a reload. Its entries are part of the tab's history. Its table may
// be large, so that is kept in the browser's database, under a key that the history holds.

const DATABASE = "fitq";
const TABLES = "tables";
const KEPT_FOR = 24 * 3600_000;
const owner = () => document.getElementById("account").dataset.owner;
// A link within the page starts an entry of the history that knows nothing of the one before.
let kept = history.state ?? {};

const outcome = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

// Storage can be turned off or full. The form works all the same, and asks for its table again.
async function withTables(act) {
  try {
    const opening = indexedDB.open(DATABASE);
    opening.onupgradeneeded = () => opening.result.createObjectStore(TABLES);
    const database = await outcome(opening);
    const request = act(database.transaction(TABLES, "readwrite").objectStore(TABLES));
    database.close();
    return await outcome(request);
  } catch {
    return undefined;
  }
}

function note(changes) {
  kept = { ...kept, ...changes, owner: owner() };
  try {
    history.replaceState(kept, "");
  } catch {
    // Browsers limit how often the history may change, and the next change makes up for this one.
  }
}

export function rememberEntries(form) {
  note({ entries: [...new FormData(form)].filter(([name]) => !["file", "pasted"].includes(name)) });
}

// `table` is a file, or pasted text. Its key is the time, so that old ones are easy to clear away.
export function rememberTable(table) {
  const [old, key] = [kept.table, Date.now()];
  note({ table: key });
  return withTables((tables) => {
    tables.delete(IDBKeyRange.upperBound(key - KEPT_FOR));
    if (old) tables.delete(old);
    return tables.put(table, key);
  });
}

// The `entries` and the `table` that this key's holder left in the form, if any.
export async function recall() {
  if (kept.owner !== owner()) {
    const { table } = kept;
    kept = {};
    history.replaceState(null, "");
    if (table) await withTables((tables) => tables.delete(table));
  }
  const { entries, table: key } = kept;
  return { entries, table: key && (await withTables((tables) => tables.get(key))) };
}

export const forgetTables = () => indexedDB.deleteDatabase(DATABASE);
