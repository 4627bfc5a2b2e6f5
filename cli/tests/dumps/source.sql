-- An untidy phpGACL database among an application's tables, in SQL that MariaDB (with
-- NO_BACKSLASH_ESCAPES), PostgreSQL and SQLite all read. `make` dumps it in each of their styles.
CREATE TABLE app_log (id integer, line text);
INSERT INTO app_log VALUES (1, 'INSERT INTO app_acl VALUES (99,''user'',1,1,'''','''',1); -- */ \'), (2, '
\.
');
CREATE TABLE app_user_acl (user_id integer, mask integer);
INSERT INTO app_user_acl VALUES (1, 7);

CREATE TABLE app_acl (id integer PRIMARY KEY, section_value varchar(230), allow integer, enabled integer, return_value text, note text, updated_date integer);
CREATE TABLE app_acl_sections (id integer, value varchar(230), order_value integer, name varchar(230), hidden integer);
CREATE TABLE app_aco_sections (id integer, value varchar(230), order_value integer, name varchar(230), hidden integer);
CREATE TABLE app_aro_sections (id integer, value varchar(230), order_value integer, name varchar(230), hidden integer);
CREATE TABLE app_axo_sections (id integer, value varchar(230), order_value integer, name varchar(230), hidden integer);
CREATE TABLE app_aco (id integer, section_value varchar(240), value varchar(240), order_value integer, name varchar(255), hidden integer);
CREATE TABLE app_aro (id integer, section_value varchar(240), value varchar(240), order_value integer, name varchar(255), hidden integer);
CREATE TABLE app_axo (id integer, value varchar(240), section_value varchar(240), added_by varchar(9), order_value integer, name varchar(255), hidden integer);
CREATE TABLE app_aco_map (acl_id integer, section_value varchar(230), value varchar(230));
CREATE TABLE app_aro_map (acl_id integer, section_value varchar(230), value varchar(230));
CREATE TABLE app_axo_map (acl_id integer, section_value varchar(230), value varchar(230));
CREATE TABLE app_aro_groups (id integer, parent_id integer, lft integer, rgt integer, name varchar(255), value varchar(255));
CREATE TABLE app_axo_groups (id integer, parent_id integer, lft integer, rgt integer, name varchar(255), value varchar(255));
CREATE TABLE app_aro_groups_map (acl_id integer, group_id integer);
CREATE TABLE app_axo_groups_map (acl_id integer, group_id integer);
CREATE TABLE app_groups_aro_map (group_id integer, aro_id integer);
CREATE TABLE app_groups_axo_map (group_id integer, axo_id integer);

INSERT INTO app_acl_sections VALUES (1, 'system', 1, 'System', 0), (2, 'user', 2, 'User', 0);
INSERT INTO app_aco_sections VALUES (1, 'app', 1, 'Application', 0);
INSERT INTO app_aro_sections VALUES (1, 'users', -1, 'Üsers', 1);
INSERT INTO app_aco VALUES (1, 'app', 'view', 1, 'View', 0), (2, 'app', 'edit', 2, 'Edit', 0);
INSERT INTO app_aro VALUES (1, 'users', 'ana', 1, 'Ana O''Neil', 0), (2, 'users', 'mary jane', 2, 'Mary Jane', 1), (3, 'users', 'josé', 3, 'José €', 0);
INSERT INTO app_axo VALUES (1, 'home', 'pages', NULL, 1, 'Home', 0), (2, 'loose', 'pages', 'x', 2, 'Loose', 0);
-- `sales` has a gap, which makes it wider than `ops` and its child.
INSERT INTO app_aro_groups VALUES (1, 0, 1, 14, 'All', 'all'), (2, 1, 2, 9, 'Sales', 'sales'), (3, 1, 10, 13, 'Ops', 'ops'), (4, 3, 11, 12, 'Night shift', 'night shift');
INSERT INTO app_axo_groups VALUES (1, 0, 1, 2, 'Site', 'site');
INSERT INTO app_groups_aro_map VALUES (2, 1), (3, 1), (4, 2), (2, 3), (2, 77), (66, 1);
INSERT INTO app_groups_axo_map VALUES (1, 1);

INSERT INTO app_acl VALUES
  (1, 'system', 0, 1, NULL, 'Two lines:
a tab	and a backslash \ ''quoted'' "twice"; -- café', 100),
  (2, 'user', 1, 1, '0.20', NULL, 200),
  (3, 'user', 1, 1, '', '', 300),
  (4, 'user', 1, 0, '', 'disabled', 300),
  (5, 'user', 1, 1, '', 'only a deleted resource group', 400),
  (6, 'user', 1, 1, '', 'a deleted user', 500),
  (7, 'user', 0, 1, '', 'the same date as 6', 500);
INSERT INTO app_aco_map VALUES (1, 'app', 'view'), (2, 'app', 'view'), (3, 'app', 'edit'), (4, 'app', 'view'), (5, 'app', 'edit'), (6, 'app', 'edit'), (7, 'app', 'edit'), (55, 'app', 'edit');
INSERT INTO app_aro_groups_map VALUES (1, 3), (2, 2), (3, 1), (4, 1), (5, 1);
INSERT INTO app_aro_map VALUES (6, 'users', 'gone'), (7, 'users', 'mary jane');
INSERT INTO app_axo_groups_map VALUES (3, 1), (5, 9);
INSERT INTO app_axo_map VALUES (5, 'pages', 'loose'), (7, 'pages', 'home');
