# What phpGACL's query answers on source.sql, worked out from its SQL; model-labelled.
tests:
  # ops is narrower than sales, so its older deny comes first.
  - {subject: users:ana, deny: app:view, rule: acl-1}
  - {subject: users:josé, allow: app:view, rule: acl-2, value: "0.20"}
  - {subject: users:mary jane, deny: app:view, rule: acl-1}
  - {subject: users:ana, resource: pages:home, allow: app:edit, rule: acl-3}
  - {subject: users:mary jane, resource: pages:home, deny: app:edit, rule: acl-7}
  # acl-5 lists a deleted resource group, so it matches neither a loose page nor no page.
  - {subject: users:ana, resource: pages:loose, deny: app:edit, rule: null}
  - {subject: users:ana, deny: app:edit, rule: null}
  - {subject: users:gone, allow: app:edit, rule: acl-6}
