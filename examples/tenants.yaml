# A product with tenants. Each tenant is a resource that holds its own, and has two groups that its
# admins manage. No rule names two tenants, so nobody reaches across.
#
#   gacl subject join user:cy acme:members --expires 720h --as user:ana
#   gacl subject join user:cy globex:members --as user:ana     # refused
strategy: deny-overrides
roles:
  member: [read, write]
  admin: [member, delete, billing]

subject_groups:
  acme:members: {managers: [acme:admins]}
  acme:admins: {groups: [acme:members], managers: [acme:admins]}
  globex:members: {managers: [globex:admins]}
  globex:admins: {groups: [globex:members], managers: [globex:admins]}
subjects:
  user:ana: [acme:admins]
  user:ben: [acme:members, {group: globex:members, expires: 2030-01-01T00:00:00Z}]
  user:cy: []
  user:dee: [globex:admins]
resources:
  tenant:acme: []
  tenant:globex: []
  project:anvil: [tenant:acme]
  project:laser: [tenant:globex]

rules:
  - {id: acme-members, allow: member, subjects: acme:members, resources: tenant:acme}
  - {id: acme-admins, allow: admin, subjects: acme:admins, resources: tenant:acme}
  - {id: globex-members, allow: member, subjects: globex:members, resources: tenant:globex}
  - {id: globex-admins, allow: admin, subjects: globex:admins, resources: tenant:globex}

tests:
  - {subject: user:ana, resource: project:anvil, allow: [read, delete, billing]}
  - {subject: user:ana, resource: project:laser, deny: [read, delete]}
  - {subject: user:ben, resource: project:anvil, allow: [read, write], deny: delete}
  - {subject: user:ben, resource: project:laser, now: 2029-06-01T00:00:00Z, allow: write}
  - {subject: user:ben, resource: project:laser, now: 2030-01-01T00:00:00Z, deny: read}
  - {subject: user:dee, resource: tenant:acme, deny: billing}
