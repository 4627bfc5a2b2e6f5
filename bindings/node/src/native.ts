// The border to Rust. Apart from a check's names, all crosses it as JSON.
//
// Classes are told by `types` and never by `instanceof`: under Jest, or in any other `vm` context, what Node and
// Rust make is no instance of this module's Error or Map.

import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { types } from "node:util";

import * as errors from "./errors.js";

type Optional = string | null | undefined;

export type Decide<T> = (...check: [] | [subject: Optional, action: string, resource: Optional, facts: Optional]) => T;

export interface NativeReader {
  allowing(shelf: Uint8Array): Decide<boolean>;
  checking(shelf: Uint8Array): Decide<string>;
  ask(request: string): string;
  start(request: string): Promise<string>;
  close(): void;
}

export interface NativeWriter {
  start(request: string): Promise<string>;
  close(): void;
}

/** A bundler moves this code and leaves the library behind, so the installed package is tried too. */
function libraryPath(): string {
  const beside = join(dirname(__filename), "gacl.node");
  if (existsSync(beside)) return beside;
  try {
    return join(dirname(createRequire(__filename).resolve("gacl")), "gacl.node");
  } catch (error) {
    const advice = "mark the package gacl as external, or copy node_modules/gacl/dist/gacl.node beside the bundle";
    throw new Error(`gacl cannot find ${beside}; ${advice}`, { cause: error });
  }
}

export const native: {
  version(): string;
  Reader: new (options: string, policy?: Uint8Array) => NativeReader;
  Writer: new (options: string) => NativeWriter;
} = createRequire(__filename)(libraryPath());

/** The error that a native one stands for. */
export function translated(error: unknown): unknown {
  if (!types.isNativeError(error) || !error.message.startsWith('{"kind"')) return error;
  const { kind, message, request_id }: Record<string, string> = JSON.parse(error.message);
  const classes: Record<string, new (message: string) => Error> = { ...errors, TypeError, MalformedTextError: TypeError };
  const made = new (classes[`${kind}Error`] ?? errors.InternalError)(message);
  if (made instanceof errors.OutcomeUnknownError) made.requestId = request_id;
  return made;
}

export function called<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw translated(error);
  }
}

export async function awaited<T>(work: () => Promise<string>): Promise<T> {
  try {
    return JSON.parse(await work());
  } catch (error) {
    throw translated(error);
  }
}

/** Half a surrogate pair would reach Rust as U+FFFD, and so as another name. */
export function requireName(value: unknown, what: string): void {
  if (typeof value !== "string" || !value.isWellFormed()) throw new TypeError(`${what} must be a well-formed string`);
}

/**
 * An object's fields as its user sees them. JSON and a spread would drop those that it inherits or has as getters,
 * as instances of a class do, and a deny that depends on one would not apply.
 */
export function fieldsOf<T extends object>(object: T): T {
  const fields: Record<string, unknown> = Object.create(null);
  // The last prototype is Object's, of whichever context.
  for (let owner = object; owner === object || (owner !== null && !isLastPrototype(owner)); owner = Object.getPrototypeOf(owner)) {
    for (const [key, { enumerable, get }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      if (key in fields || (!enumerable && get === undefined)) continue;
      const value: unknown = Reflect.get(object, key);
      if (owner === object || typeof value !== "function") fields[key] = value;
    }
  }
  return fields as T;
}

function isLastPrototype(object: object): boolean {
  return Object.getPrototypeOf(object) === null && Object.hasOwn(object, "hasOwnProperty");
}

/** JSON would turn NaN into null, and a Map into an empty object, without a word. */
export function toJson(value: unknown): string {
  // Each object gets one copy, so that JSON still notices a cycle.
  const copies = new Map<object, object>();
  return JSON.stringify(value, function (this: Record<string, unknown>, key, plain: unknown) {
    if (types.isSet(plain)) return [...plain];
    if (types.isMap(plain)) return Object.fromEntries(plain);
    const isLost = plain === null ? this[key] !== null : typeof plain === "number" ? !Number.isFinite(plain) : types.isPromise(plain);
    if (isLost || typeof plain === "function" || typeof plain === "symbol") throw new TypeError(`gacl cannot take this value for "${key}"`);
    if (typeof plain !== "object" || plain === null || Array.isArray(plain) || types.isBoxedPrimitive(plain)) return plain;
    if (!copies.has(plain)) copies.set(plain, fieldsOf(plain));
    return copies.get(plain);
  });
}

/** An object of options, with its keys as Rust spells them. */
export function snakeCased(options: object): Record<string, unknown> {
  if (typeof options !== "object" || options === null || Array.isArray(options) || types.isPromise(options) || types.isMap(options)) {
    throw new TypeError("options must be a plain object");
  }
  const entries = Object.entries(fieldsOf(options));
  return Object.fromEntries(entries.map(([key, value]) => [key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`), value]));
}

/** An answer, which has no keys of the user's. */
export function camelCased<T>(answer: unknown): T {
  if (Array.isArray(answer)) return answer.map(camelCased) as T;
  if (typeof answer !== "object" || answer === null) return answer as T;
  const entries = Object.entries(answer).map(([key, value]) => [key.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase()), camelCased(value)]);
  return Object.fromEntries(entries);
}
