// The border to Rust. Apart from a check's names, all crosses it as JSON.

import { createRequire } from "node:module";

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

export const native: {
  version(): string;
  Reader: new (options: string, policy?: Uint8Array) => NativeReader;
  Writer: new (options: string) => NativeWriter;
} = createRequire(__filename)("./gacl.node");

/** The error that a native one stands for. */
export function translated(error: unknown): unknown {
  if (!(error instanceof Error) || !error.message.startsWith('{"kind"')) return error;
  const { kind, message, request_id }: Record<string, string> = JSON.parse(error.message);
  const classes: Record<string, new (message: string) => Error> = { ...errors, TypeError };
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

/** JSON would turn NaN into null, and a Map into an empty object, without a word. */
export function toJson(value: unknown): string {
  return JSON.stringify(value, function (this: Record<string, unknown>, key, plain: unknown) {
    if (plain instanceof Set) return [...plain];
    if (plain instanceof Map) return Object.fromEntries(plain);
    const isLost = plain === null ? this[key] !== null : typeof plain === "number" ? !Number.isFinite(plain) : plain instanceof Promise;
    if (isLost || typeof plain === "function" || typeof plain === "symbol") throw new TypeError(`gacl cannot take this value for "${key}"`);
    return plain;
  });
}

/** An object of options, with its keys as Rust spells them. */
export function snakeCased(options: object): Record<string, unknown> {
  if (typeof options !== "object" || options === null || Array.isArray(options) || options instanceof Promise || options instanceof Map) {
    throw new TypeError("options must be a plain object");
  }
  return Object.fromEntries(Object.entries(options).map(([key, value]) => [key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`), value]));
}

/** An answer, which has no keys of the user's. */
export function camelCased<T>(answer: unknown): T {
  if (Array.isArray(answer)) return answer.map(camelCased) as T;
  if (typeof answer !== "object" || answer === null) return answer as T;
  const entries = Object.entries(answer).map(([key, value]) => [key.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase()), camelCased(value)]);
  return Object.fromEntries(entries);
}
