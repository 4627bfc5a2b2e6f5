# Contractors until Friday, and only from the office.
subject_groups: {Staff: [], Contractors: []}
subjects:
  user:ana: [Staff]
  user:cy: [Contractors]
rules:
  - {id: staff, allow: [deploy], subjects: [Staff]}
  - id: contractors
    allow: [deploy]
    subjects: [Contractors]
    when: context.network == 'office'
    expires: 2100-01-01T17:00:00Z   # a Friday
tests:
  - {subject: user:cy, context: {network: office}, now: 2100-01-01T16:59:59Z, allow: [deploy], rule: contractors}
  - {subject: user:cy, context: {network: office}, now: 2100-01-01T17:00:00Z, deny: [deploy]}
  - {subject: user:cy, context: {network: home}, deny: [deploy]}
  - {subject: user:cy, deny: [deploy]}
  - {subject: user:ana, now: 2100-01-02T09:00:00Z, allow: [deploy]}
