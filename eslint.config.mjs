import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

export default [
  { ignores: ["**/target/", "**/gen/", "**/dist/", "**/.venv/"] },
  js.configs.recommended,
  ...typescript.configs.recommended,
  { files: ["server/assets/*.js"], languageOptions: { globals: globals.browser } },
  { files: ["**/*.mjs", "**/*.cjs"], languageOptions: { globals: globals.node } },
];
