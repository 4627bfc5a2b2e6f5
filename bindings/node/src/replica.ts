import { readFile } from "node:fs/promises";
import { types } from "node:util";

import { decided, requireNames, shelf, unpacked } from "./deciding.js";
import { awaited, called, camelCased, type Decide, fieldsOf, native, type NativeReader, requireName, snakeCased, toJson } from "./native.js";
import { optionsJson, type ReplicaOptions, seconds, type Servers } from "./options.js";
import type { Check, Decision, Explanation, Facts, FactsAt, Found, Search, Sql, Table } from "./types.js";

function asked(check: Check): object {
  const { subject, action, resource, ...facts } = fieldsOf(check);
  requireNames(subject, action, resource);
  return { subject, action, resource, facts: snakeCased(facts) };
}

function searched(kind: string, names: Partial<Check>, search: Search): object {
  if ("subject" in names && names.subject !== null) requireName(names.subject, "the subject");
  const { section, include_groups, page_size, page_token, ...facts } = snakeCased(search);
  return { kind, ...names, facts, section, include_groups, page_size, page_token };
}

/** A synced copy of a realm, which answers in this process. It keeps no process alive. */
export class Replica {
  readonly #reader: NativeReader;
  readonly #allows: Decide<boolean>;
  readonly #check: Decide<string>;

  private constructor(options: string, policy?: Uint8Array) {
    this.#reader = called(() => new native.Reader(options, policy));
    this.#allows = this.#reader.allowing(shelf);
    this.#check = this.#reader.checking(shelf);
  }

  /** Resolves once synced. */
  static async connect(server?: Servers, options: ReplicaOptions = {}): Promise<Replica> {
    return new Replica(optionsJson(server, options)).#synced();
  }

  /** A replica of a fixed policy in YAML or JSON, for tests. */
  static async fromPolicy(text: string | Uint8Array): Promise<Replica> {
    if (typeof text !== "string" && !types.isUint8Array(text)) throw new TypeError("a policy is a string or bytes");
    return new Replica("", Buffer.from(text)).#synced();
  }

  static async fromFile(path: string): Promise<Replica> {
    return Replica.fromPolicy(await readFile(path));
  }

  async #synced(): Promise<this> {
    await this.#start("ready").catch((error: unknown) => {
      this.close();
      throw error;
    });
    return this;
  }

  #ask<T>(request: unknown): T {
    return JSON.parse(called(() => this.#reader.ask(toJson(request))));
  }

  #start<T>(request: unknown): Promise<T> {
    return awaited(() => this.#reader.start(toJson(request)));
  }

  /** Whether a check is allowed. A subject of null is the realm's guest. */
  allows(subject: string | null, action: string, resource?: string | null, facts?: FactsAt): boolean {
    return decided(this.#allows, subject, action, resource, facts);
  }

  /** Decides a check. */
  check(subject: string | null, action: string, resource?: string | null, facts?: FactsAt): Decision {
    return unpacked(decided(this.#check, subject, action, resource, facts));
  }

  /** Decides up to 10,000 checks at one revision, off the event loop. */
  async checkMany(checks: Iterable<Check>): Promise<Decision[]> {
    return camelCased(await this.#start({ batch: [...checks].map(asked) }));
  }

  /** Those of up to 10,000 resources, declared or not, that are allowed. */
  async filter(subject: string | null, action: string, resources: readonly string[], facts: Facts = {}): Promise<string[]> {
    return this.#start({ filter: [searched("resource", { subject, action }, facts), resources] });
  }

  async who(action: string, resource?: string | null, search: Search = {}): Promise<Found> {
    return camelCased(await this.#start({ lookup: searched("subject", { action, resource }, search) }));
  }

  async what(subject: string | null, action: string, search: Search = {}): Promise<Found> {
    return camelCased(await this.#start({ lookup: searched("resource", { subject, action }, search) }));
  }

  async can(subject: string | null, resource?: string | null, search: Search = {}): Promise<Found> {
    return camelCased(await this.#start({ lookup: searched("action", { subject, resource }, search) }));
  }

  async explain(subject: string | null, action: string, resource?: string | null, facts: Facts = {}): Promise<Explanation> {
    return camelCased(await this.#start({ explain: asked({ ...fieldsOf(facts), subject, action, resource }) }));
  }

  /** A condition for the rows of a table that are allowed. */
  async sql(subject: string | null, action: string, table: Table, facts: Facts = {}): Promise<Sql> {
    const { dialect, ...columns } = fieldsOf(table);
    return this.#start({ sql: [asked({ ...fieldsOf(facts), subject, action }), columns, dialect] });
  }

  /** Waits until it has a revision, such as that of a write. */
  async waitFor(revision: number, timeoutMs = 10_000): Promise<void> {
    await this.#start({ wait_for: { revision, timeout: seconds(timeoutMs) } });
  }

  get revision(): number {
    return this.#ask<{ revision: number }>("status").revision;
  }

  /** How long ago it was last known to be current. */
  get stalenessMs(): number {
    return this.#ask<{ staleness: number }>("status").staleness * 1000;
  }

  /** Stops following the server. Later calls, and those that wait, fail with ClosedError. */
  close(): void {
    this.#reader.close();
  }
}
