// Where to connect, and how.

import { snakeCased, toJson } from "./native.js";

/** It defaults to GACL_SERVER. With several, calls fail over. */
export type Servers = string | readonly string[];

/** The first five default to GACL_REALM, GACL_TOKEN, GACL_CA_CERT and so on. Certificates are paths of PEM files. */
export interface Options {
  realm?: string;
  token?: string;
  caCert?: string;
  clientCert?: string;
  clientKey?: string;
  connectTimeoutMs?: number;
  silenceTimeoutMs?: number;
}

export interface ReplicaOptions extends Options {
  /** How long it answers once cut off: five minutes unless given, and for ever with Infinity. */
  maxStalenessMs?: number;
  /** A file from which it can start while no server answers. */
  cacheFile?: string;
}

export function seconds(milliseconds: number | undefined): number | undefined {
  if (milliseconds === undefined || milliseconds === Infinity) return undefined;
  if (typeof milliseconds !== "number") throw new TypeError("a time must be a number of milliseconds");
  return milliseconds / 1000;
}

export function optionsJson(server: Servers | undefined, options: ReplicaOptions): string {
  const { connect_timeout_ms, silence_timeout_ms, max_staleness_ms, ...rest } = snakeCased(options) as Record<string, number | undefined>;
  const inSeconds = ["connect_timeout", "silence_timeout", "max_staleness"].find((key) => key in rest);
  if (inSeconds) throw new TypeError(`the options for times end in Ms, unlike ${inSeconds}`);
  return toJson({
    ...rest,
    server: Array.isArray(server) ? server.join(",") : server,
    connect_timeout: seconds(connect_timeout_ms),
    silence_timeout: seconds(silence_timeout_ms),
    max_staleness: seconds(max_staleness_ms),
    never_stale: max_staleness_ms === Infinity,
  });
}
