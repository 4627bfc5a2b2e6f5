# A shared drive: folders hold documents, documents hold comments, and users do the sharing.
#
#   gacl resource add doc:budget --in folder:plans --owner user:ben --as user:ben
#   gacl grant user:cy viewer folder:plans --as user:ana
#   gacl grant link:k3v9 viewer doc:roadmap --expires 48h --as user:ana
#   gacl grant --deny user:cy viewer doc:budget --as user:ben
#   gacl subject add key:ci --for user:ben --actions viewer --on doc:roadmap --as user:ben
strategy: deny-overrides
grant_restriction: held          # a user passes on only what they hold
actions: [read, comment, write, create, create_in, delete, grant]
roles:
  viewer: [read]
  editor: [viewer, comment, write, create_in]
  owner: [editor, delete, grant]

subject_sections:
  key: {agents: true}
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
  key:ana-cli: {for: user:ana} # an API key can do what its user can, and no more
  link:k3v9: []                # whoever holds the link is checked as this subject
resources:
  drive: []
  folder:plans: [drive]
  folder:plans/Next year: [folder:plans]
  doc:roadmap: [folder:plans/Next year]
  comment:1: [doc:roadmap]

rules:
  # Creating takes `create` on the new name, which everyone has, and `create_in` on its parent, which only editors have.
  - {id: new-names, allow: create, subjects: "user:*", resources: "*"}
  - {id: grant-1, allow: owner, subjects: user:ana, resources: folder:plans}
  - {id: grant-2, allow: editor, subjects: team:design, resources: folder:plans}
  - {id: grant-3, allow: viewer, subjects: link:k3v9, resources: doc:roadmap, expires: 2030-01-01T00:00:00Z}

tests:
  - {subject: user:ana, resource: comment:1, allow: [read, delete, grant], rule: grant-1}
  - {subject: key:ana-cli, resource: doc:roadmap, allow: [owner, write]}
  - {subject: user:ben, resource: doc:roadmap, allow: [read, write], deny: [delete, grant]}
  - {subject: user:cy, resource: doc:roadmap, deny: [read, create_in]}
  - {subject: link:k3v9, resource: comment:1, now: 2029-12-31T23:59:59Z, allow: read, deny: write}
  - {subject: link:k3v9, resource: comment:1, now: 2030-01-01T00:00:00Z, deny: read}
