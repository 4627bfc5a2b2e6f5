# A service that keeps no users and no rows in gacl. Each check passes the groups of the login token,
# and the folder and the author of the row.
#
#   gacl check user:ana write ticket:812 --subject-group 'dn:CN=Support,OU=Teams' --resource-group queue:billing
roles:
  reader: [read]
  agent: [reader, write, close]

subject_groups:
  dn:CN=All Staff,OU=Teams: []
  dn:CN=Support,OU=Teams: ["dn:CN=All Staff,OU=Teams"]
resource_groups:
  queue:all: []
  queue:billing: [queue:all]
  queue:legal: [queue:all]

rules:
  - {id: staff, allow: reader, subjects: ["dn:CN=All Staff,OU=Teams"], resources: queue:all}
  - {id: support, allow: agent, subjects: ["dn:CN=Support,OU=Teams"], resources: queue:billing}
  - {id: legal, deny: reader, subjects: ["dn:CN=All Staff,OU=Teams"], resources: queue:legal}
  - {id: author, allow: reader, subjects: "user:*", resources: "ticket:*", when: resource.attributes.author == subject.name}

tests:
  - subject: user:ana
    subject_groups: ["dn:CN=Support,OU=Teams", "dn:CN=Chess Club"]   # groups that gacl does not know are skipped
    resource: ticket:812
    resource_groups: [queue:billing]
    allow: [read, close]
    rule: support
  - {subject: user:ana, subject_groups: ["dn:CN=Support,OU=Teams"], resource: ticket:7, resource_groups: [queue:legal], deny: read, rule: legal}
  - {subject: user:zoe, resource: ticket:812, resource_groups: [queue:billing], resource_attributes: {author: user:zoe}, allow: read, deny: close}
  - {subject: user:zoe, resource: ticket:813, resource_groups: [queue:billing], resource_attributes: {author: user:kim}, deny: read}
