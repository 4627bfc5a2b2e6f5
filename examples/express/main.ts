// With `gacl serve --policy ../drive.yaml` running:
//
//   npm ci && npm run build && npm start
//   curl -H 'X-User: ben' localhost:3000/documents/roadmap

import { Admin, Replica } from "gacl";

import { createApp } from "./app.js";

createApp(await Replica.connect(), new Admin()).listen(3000, "127.0.0.1");
