# Authors edit their own posts. A rule's condition and a group's condition each say it one way.
subject_groups:
  Staff: []
  Author: {when: resource.attributes.author == subject.name}
subjects:
  user:ana: [Staff]
  user:ben: [Staff]
resources:
  post:1: {attributes: {author: user:ana}}
  post:2: []
rules:
  - {id: staff-read, allow: [read], subjects: [Staff], resources: ["post:*"]}
  - id: edit-own
    allow: [edit]
    subjects: [Staff]
    resources: ["post:*"]
    when: resource.attributes.author == subject.name
  - {id: authors-delete, allow: [delete], subjects: [Author], resources: ["post:*"]}
tests:
  - {subject: user:ana, resource: post:1, allow: [read, edit, delete]}
  - {subject: user:ben, resource: post:1, allow: [read], deny: [edit, delete]}
  # post:2 has no author, so the conditions fail, and deny.
  - {subject: user:ana, resource: post:2, allow: [read], deny: [edit, delete]}
  # A service can send the attributes of a post that gacl has never heard of.
  - {subject: user:ben, resource: post:77, resource_attributes: {author: user:ben}, allow: [edit, delete]}
