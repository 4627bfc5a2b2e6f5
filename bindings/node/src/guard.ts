import { types } from "node:util";

import { GaclError, InvalidArgumentError } from "./errors.js";
import { fieldsOf } from "./native.js";
import type { Replica } from "./replica.js";
import type { Check } from "./types.js";

/** The part of Express's response that a guard uses. */
export interface GuardedResponse {
  locals: Record<string, unknown>;
  sendStatus(status: number): unknown;
}

/**
 * Middleware for Express: 403 on a deny, and 503 when the replica cannot say. An allowed request has its
 * decision in `response.locals.decision`.
 *
 * `asks` gives the check, or null to refuse. Build the resource's name from the id as the route will read it,
 * so that `/documents/007` is checked as the document that it is.
 */
export function guard<Request>(
  replica: Replica,
  asks: (request: Request) => Check | null | undefined | Promise<Check | null | undefined>,
): (request: Request, response: GuardedResponse, next: (error?: unknown) => void) => Promise<void> {
  return async (request, response, next) => {
    try {
      const check = await asks(request);
      if (!check) return void response.sendStatus(403);
      const { subject, action, resource, ...facts } = fieldsOf(check);
      const decision = replica.check(subject, action, resource, facts);
      if (!decision.allowed) return void response.sendStatus(403);
      response.locals.decision = decision;
    } catch (error) {
      if (error instanceof GaclError) return void response.sendStatus(error instanceof InvalidArgumentError ? 403 : 503);
      // Express would take nothing, or the word "route", for leave to go on.
      return next(error instanceof Error || types.isNativeError(error) ? error : new Error("the guard's check failed", { cause: error }));
    }
    next();
  };
}
