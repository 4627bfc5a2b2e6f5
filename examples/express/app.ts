// Documents that their owners share.

import express, { type ErrorRequestHandler, type Express, type Request } from "express";
import { type Admin, GaclError, guard, PermissionDeniedError, RejectedError, type Replica } from "gacl";

/** A real service authenticates here. */
const userOf = (request: Request): string => `user:${request.get("X-User") ?? "nobody"}`;

const refuse: ErrorRequestHandler = (error, _request, response, next) => {
  if (!(error instanceof GaclError)) return next(error);
  response.sendStatus(error instanceof PermissionDeniedError ? 403 : error instanceof RejectedError ? 400 : 503);
};

export function createApp(replica: Replica, admin: Admin): Express {
  const may = (action: string) =>
    guard(replica, (request: Request) => ({ subject: userOf(request), action, resource: `doc:${request.params.id}` }));

  return express()
    .get("/documents", async (request, response) => {
      response.json((await replica.what(userOf(request), "read", { section: "doc" })).names);
    })
    .get("/documents/:id", may("read"), (request, response) => {
      response.json({ id: request.params.id, rule: response.locals.decision.rule });
    })
    .put("/documents/:id/viewers/:viewer", async (request, response) => {
      const { id, viewer } = request.params;
      await replica.waitFor(await admin.actingAs(userOf(request)).grant(`user:${viewer}`, "viewer", `doc:${id}`));
      response.sendStatus(204);
    })
    .use(refuse);
}
