# The drive as it was under the restriction general and the strategy nearest, with a key that is a member of its user.
actions: [read, comment, write, create, delete, grant]
roles:
  viewer: [read]
  editor: [viewer, comment, write, create]
  owner: [editor, delete, grant]

resource_sections:
  folder: {owner_actions: [owner]}
  doc: {owner_actions: [owner]}
  comment: {owner_actions: [write, delete]}

subject_groups:
  team:design: {managers: [user:ben]}
subjects:
  user:ana: []
  user:ben: [team:design]
  user:cy: []
  key:ana-cli: [user:ana]      # an API key can do what its user can
  link:k3v9: []                # whoever holds the link is checked as this subject
resources:
  drive: []
  folder:plans: [drive]
  folder:plans/Next year: [folder:plans]
  doc:roadmap: [folder:plans/Next year]
  comment:1: [doc:roadmap]

rules:
  # Creating takes `create` on the new name, which everyone has, and on its parent, which only editors have.
  - {id: new-names, allow: create, subjects: "user:*", resources: "*"}
  - {id: parents, deny: create, subjects: "user:*", resources: drive}
  - {id: grant-1, allow: owner, subjects: user:ana, resources: folder:plans}
  - {id: grant-2, allow: editor, subjects: team:design, resources: folder:plans}
  - {id: grant-3, allow: viewer, subjects: link:k3v9, resources: doc:roadmap, expires: 2030-01-01T00:00:00Z}

tests:
  - {subject: user:ana, resource: comment:1, allow: [read, delete, grant], rule: grant-1}
  - {subject: key:ana-cli, resource: doc:roadmap, allow: [owner, write]}
  - {subject: user:ben, resource: doc:roadmap, allow: [read, write], deny: [delete, grant]}
  - {subject: user:cy, resource: doc:roadmap, deny: [read, create]}
  - {subject: link:k3v9, resource: comment:1, now: 2029-12-31T23:59:59Z, allow: read, deny: write}
  - {subject: link:k3v9, resource: comment:1, now: 2030-01-01T00:00:00Z, deny: read}
