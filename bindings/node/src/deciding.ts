// How one check crosses the border. Converting three strings there takes as long as the check itself.

import { camelCased, type Decide, requireName, snakeCased, toJson, translated } from "./native.js";
import type { Decision, FactsAt } from "./types.js";

const ABSENT = 255;
/** The names of the check under way. Each thread has its own. */
export const shelf = new Uint8Array(3 * ABSENT);

/** Writes a name's length and letters, and returns where they end, or -1 unless it is short and in ASCII. */
function shelve(name: string | null | undefined, at: number): number {
  if (at < 0) return -1;
  if (name === null || name === undefined) {
    shelf[at] = ABSENT;
    return at + 1;
  }
  if (name.length >= ABSENT) return -1;
  shelf[at] = name.length;
  for (let index = 0; index < name.length; index += 1) {
    const code = name.charCodeAt(index);
    if (code > 127) return -1;
    shelf[at + 1 + index] = code;
  }
  return at + 1 + name.length;
}

/** An undefined subject is a slip, where null asks for the guest. */
export function requireNames(subject: unknown, action: unknown, resource: unknown): void {
  if (subject !== null) requireName(subject, "the subject");
  requireName(action, "the action");
  if (resource !== null && resource !== undefined) requireName(resource, "the resource");
}

export function decided<T>(decide: Decide<T>, subject: string | null, action: string, resource?: string | null, facts?: FactsAt): T {
  requireNames(subject, action, resource);
  try {
    if (facts === undefined && shelve(resource, shelve(action, shelve(subject, 0))) >= 0) return decide();
    return decide(subject, action, resource, facts === undefined ? undefined : toJson(snakeCased(facts)));
  } catch (error) {
    throw translated(error);
  }
}

/** Reads what `packed` in lib.rs writes. */
export function unpacked(text: string): Decision {
  if (text[0] === "{") return camelCased(JSON.parse(text));
  const flags = text.charCodeAt(0);
  let revision = 0;
  let at = 1;
  for (; at < text.length && text[at] !== " "; at += 1) revision = revision * 10 + (text.charCodeAt(at) & 15);
  return { allowed: (flags & 1) !== 0, rule: text.slice(at + 1) || null, value: null, conflict: (flags & 2) !== 0, revision };
}
