// Who is signed in, and what the pages offer them. The service checks each request for itself.

const SEE = ["read_patients", "view_patients"];
const SCOPES = {
  see: SEE,
  acknowledge: ["acknowledge", "read_patients"],
  enter: ["enter_readings", "ingest"],
  move: ["manage_patients", "ingest"],
  limit: ["manage_patients", "manage_models"],
  predict: ["predict"],
  train: ["train"],
  evaluate: ["train", "manage_models"],
  manage: ["manage_models"],
  browse: ["predict", "train", "manage_models", ...SEE],
  feeds: ["ingest"],
  admin: ["admin"],
};

export const session = { caller: null };
export const can = (right) => ["admin", ...SCOPES[right]].some((scope) => session.caller?.scopes.includes(scope));
export const scopesFor = (right) => SCOPES[right].join(" or ");
export const signedInAs = () => session.caller.person ?? session.caller.name;
