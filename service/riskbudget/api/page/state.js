// What the parts of the page share.

export const state = {
  // The estimates of the market's files, or null while those are being read or stand refused.
  read: null,
  // The RBMV path and the efficient frontier.
  paths: null,
  allocation: null,
  // Counts changes to the inputs, so that a reply to earlier ones is known for stale.
  edits: 0,
};

/** One run at a time, and one more after it if asked meanwhile, so a dragged slider cannot flood the service. */
export function serially(work) {
  let busy = false;
  let again = false;
  return async () => {
    again = true;
    if (busy) return;
    busy = true;
    try {
      while (again) {
        again = false;
        await work();
      }
    } finally {
      busy = false;
    }
  };
}
