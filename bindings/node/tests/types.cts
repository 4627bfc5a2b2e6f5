// The declarations serve `require` too.

import * as gacl from "gacl";

export const allows = async (): Promise<boolean> => (await gacl.Replica.connect()).allows("user:ana", "read", undefined);
