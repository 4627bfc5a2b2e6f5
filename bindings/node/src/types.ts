// Arguments and answers.

export type Attributes = Readonly<Record<string, unknown>>;
export type Names = readonly string[] | ReadonlySet<string>;

/** What a check says beyond its names. Attributes lie over the stored ones. */
export interface Facts {
  context?: Attributes;
  subjectAttributes?: Attributes;
  resourceAttributes?: Attributes;
  subjectGroups?: Names;
  resourceGroups?: Names;
}

/** A replica of a policy file can also be asked as of another time. */
export interface FactsAt extends Facts {
  now?: Date | string;
}

/** One check, for a batch or a guard. A subject of null is the realm's guest. */
export interface Check extends Facts {
  subject: string | null;
  action: string;
  resource?: string | null;
}

/** Test `allowed`: as any object, the decision itself is always truthy. */
export interface Decision {
  allowed: boolean;
  /** The deciding rule's id, if any matched. */
  rule: string | null;
  value: string | null;
  conflict: boolean;
  revision: number;
  /** Set if a condition could not be evaluated, and so was taken in the way that denies. */
  conditionError?: string;
}

export interface Explanation {
  decision: Decision;
  strategy: string;
  summary: string;
  /** The deciding rule first, then the others that came close. */
  candidates: { rule: { id: string } & Attributes; outcome: string; reason: string; subjectPath: string[]; resourcePath: string[]; rolePath?: string[] }[];
  omitted: number;
}

/** Without a `pageSize`, a lookup finds all. */
export interface Search extends Facts {
  section?: string;
  includeGroups?: boolean;
  pageSize?: number;
  pageToken?: string;
}

/** The declared names that are allowed. Under its `wildcards`, undeclared ones may be too. */
export interface Found {
  names: string[];
  wildcards: string[];
  nextPageToken: string;
  revision: number;
}

/** A table whose rows are the resources `section:id`. A column is `[TABLE.]NAME[:TYPE]`. */
export interface Table {
  dialect: "sqlite" | "postgres" | "mysql";
  section: string;
  id: string;
  parent?: readonly [section: string, column: string];
  attributes?: Readonly<Record<string, string>>;
}

/** What to put after WHERE, and its parameters. */
export interface Sql {
  sql: string;
  params: (string | number | string[] | number[])[];
}
