// One copy serves `import` and `require`, so that `instanceof` holds between them.

export * from "./index.js";
