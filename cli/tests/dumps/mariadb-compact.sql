/*M!999999\- enable the sandbox mode */ 
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_acl (
  `id` int(11) NOT NULL,
  section_value varchar(230) DEFAULT NULL,
  allow int(11) DEFAULT NULL,
  enabled int(11) DEFAULT NULL,
  return_value text DEFAULT NULL,
  note text DEFAULT NULL,
  updated_date int(11) DEFAULT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_acl (id, section_value, allow, enabled, return_value, note, updated_date) VALUES (1,'system',0,1,NULL,'Two lines:\na tab	and a backslash \\ \'quoted\' \"twice\"; -- café',100);
INSERT INTO app_acl (id, section_value, allow, enabled, return_value, note, updated_date) VALUES (2,'user',1,1,'0.20',NULL,200);
INSERT INTO app_acl (id, section_value, allow, enabled, return_value, note, updated_date) VALUES (3,'user',1,1,'','',300);
INSERT INTO app_acl (id, section_value, allow, enabled, return_value, note, updated_date) VALUES (4,'user',1,0,'','disabled',300);
INSERT INTO app_acl (id, section_value, allow, enabled, return_value, note, updated_date) VALUES (5,'user',1,1,'','only a deleted resource group',400);
INSERT INTO app_acl (id, section_value, allow, enabled, return_value, note, updated_date) VALUES (6,'user',1,1,'','a deleted user',500);
INSERT INTO app_acl (id, section_value, allow, enabled, return_value, note, updated_date) VALUES (7,'user',0,1,'','the same date as 6',500);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_acl_sections (
  `id` int(11) DEFAULT NULL,
  `value` varchar(230) DEFAULT NULL,
  order_value int(11) DEFAULT NULL,
  `name` varchar(230) DEFAULT NULL,
  hidden int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_acl_sections (id, value, order_value, name, hidden) VALUES (1,'system',1,'System',0);
INSERT INTO app_acl_sections (id, value, order_value, name, hidden) VALUES (2,'user',2,'User',0);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_aco (
  `id` int(11) DEFAULT NULL,
  section_value varchar(240) DEFAULT NULL,
  `value` varchar(240) DEFAULT NULL,
  order_value int(11) DEFAULT NULL,
  `name` varchar(255) DEFAULT NULL,
  hidden int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_aco (id, section_value, value, order_value, name, hidden) VALUES (1,'app','view',1,'View',0);
INSERT INTO app_aco (id, section_value, value, order_value, name, hidden) VALUES (2,'app','edit',2,'Edit',0);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_aco_map (
  acl_id int(11) DEFAULT NULL,
  section_value varchar(230) DEFAULT NULL,
  `value` varchar(230) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_aco_map (acl_id, section_value, value) VALUES (1,'app','view');
INSERT INTO app_aco_map (acl_id, section_value, value) VALUES (2,'app','view');
INSERT INTO app_aco_map (acl_id, section_value, value) VALUES (3,'app','edit');
INSERT INTO app_aco_map (acl_id, section_value, value) VALUES (4,'app','view');
INSERT INTO app_aco_map (acl_id, section_value, value) VALUES (5,'app','edit');
INSERT INTO app_aco_map (acl_id, section_value, value) VALUES (6,'app','edit');
INSERT INTO app_aco_map (acl_id, section_value, value) VALUES (7,'app','edit');
INSERT INTO app_aco_map (acl_id, section_value, value) VALUES (55,'app','edit');
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_aco_sections (
  `id` int(11) DEFAULT NULL,
  `value` varchar(230) DEFAULT NULL,
  order_value int(11) DEFAULT NULL,
  `name` varchar(230) DEFAULT NULL,
  hidden int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_aco_sections (id, value, order_value, name, hidden) VALUES (1,'app',1,'Application',0);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_aro (
  `id` int(11) DEFAULT NULL,
  section_value varchar(240) DEFAULT NULL,
  `value` varchar(240) DEFAULT NULL,
  order_value int(11) DEFAULT NULL,
  `name` varchar(255) DEFAULT NULL,
  hidden int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_aro (id, section_value, value, order_value, name, hidden) VALUES (1,'users','ana',1,'Ana O\'Neil',0);
INSERT INTO app_aro (id, section_value, value, order_value, name, hidden) VALUES (2,'users','mary jane',2,'Mary Jane',1);
INSERT INTO app_aro (id, section_value, value, order_value, name, hidden) VALUES (3,'users','josé',3,'José €',0);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_aro_groups (
  `id` int(11) DEFAULT NULL,
  parent_id int(11) DEFAULT NULL,
  lft int(11) DEFAULT NULL,
  rgt int(11) DEFAULT NULL,
  `name` varchar(255) DEFAULT NULL,
  `value` varchar(255) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_aro_groups (id, parent_id, lft, rgt, name, value) VALUES (1,0,1,14,'All','all');
INSERT INTO app_aro_groups (id, parent_id, lft, rgt, name, value) VALUES (2,1,2,9,'Sales','sales');
INSERT INTO app_aro_groups (id, parent_id, lft, rgt, name, value) VALUES (3,1,10,13,'Ops','ops');
INSERT INTO app_aro_groups (id, parent_id, lft, rgt, name, value) VALUES (4,3,11,12,'Night shift','night shift');
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_aro_groups_map (
  acl_id int(11) DEFAULT NULL,
  group_id int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_aro_groups_map (acl_id, group_id) VALUES (1,3);
INSERT INTO app_aro_groups_map (acl_id, group_id) VALUES (2,2);
INSERT INTO app_aro_groups_map (acl_id, group_id) VALUES (3,1);
INSERT INTO app_aro_groups_map (acl_id, group_id) VALUES (4,1);
INSERT INTO app_aro_groups_map (acl_id, group_id) VALUES (5,1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_aro_map (
  acl_id int(11) DEFAULT NULL,
  section_value varchar(230) DEFAULT NULL,
  `value` varchar(230) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_aro_map (acl_id, section_value, value) VALUES (6,'users','gone');
INSERT INTO app_aro_map (acl_id, section_value, value) VALUES (7,'users','mary jane');
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_aro_sections (
  `id` int(11) DEFAULT NULL,
  `value` varchar(230) DEFAULT NULL,
  order_value int(11) DEFAULT NULL,
  `name` varchar(230) DEFAULT NULL,
  hidden int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_aro_sections (id, value, order_value, name, hidden) VALUES (1,'users',-1,'Üsers',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_axo (
  `id` int(11) DEFAULT NULL,
  `value` varchar(240) DEFAULT NULL,
  section_value varchar(240) DEFAULT NULL,
  added_by varchar(9) DEFAULT NULL,
  order_value int(11) DEFAULT NULL,
  `name` varchar(255) DEFAULT NULL,
  hidden int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_axo (id, value, section_value, added_by, order_value, name, hidden) VALUES (1,'home','pages',NULL,1,'Home',0);
INSERT INTO app_axo (id, value, section_value, added_by, order_value, name, hidden) VALUES (2,'loose','pages','x',2,'Loose',0);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_axo_groups (
  `id` int(11) DEFAULT NULL,
  parent_id int(11) DEFAULT NULL,
  lft int(11) DEFAULT NULL,
  rgt int(11) DEFAULT NULL,
  `name` varchar(255) DEFAULT NULL,
  `value` varchar(255) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_axo_groups (id, parent_id, lft, rgt, name, value) VALUES (1,0,1,2,'Site','site');
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_axo_groups_map (
  acl_id int(11) DEFAULT NULL,
  group_id int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_axo_groups_map (acl_id, group_id) VALUES (3,1);
INSERT INTO app_axo_groups_map (acl_id, group_id) VALUES (5,9);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_axo_map (
  acl_id int(11) DEFAULT NULL,
  section_value varchar(230) DEFAULT NULL,
  `value` varchar(230) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_axo_map (acl_id, section_value, value) VALUES (5,'pages','loose');
INSERT INTO app_axo_map (acl_id, section_value, value) VALUES (7,'pages','home');
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_axo_sections (
  `id` int(11) DEFAULT NULL,
  `value` varchar(230) DEFAULT NULL,
  order_value int(11) DEFAULT NULL,
  `name` varchar(230) DEFAULT NULL,
  hidden int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_groups_aro_map (
  group_id int(11) DEFAULT NULL,
  aro_id int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_groups_aro_map (group_id, aro_id) VALUES (2,1);
INSERT INTO app_groups_aro_map (group_id, aro_id) VALUES (3,1);
INSERT INTO app_groups_aro_map (group_id, aro_id) VALUES (4,2);
INSERT INTO app_groups_aro_map (group_id, aro_id) VALUES (2,3);
INSERT INTO app_groups_aro_map (group_id, aro_id) VALUES (2,77);
INSERT INTO app_groups_aro_map (group_id, aro_id) VALUES (66,1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_groups_axo_map (
  group_id int(11) DEFAULT NULL,
  axo_id int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_groups_axo_map (group_id, axo_id) VALUES (1,1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_log (
  `id` int(11) DEFAULT NULL,
  line text DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_log (id, line) VALUES (1,'INSERT INTO app_acl VALUES (99,\'user\',1,1,\'\',\'\',1); -- */ \\');
INSERT INTO app_log (id, line) VALUES (2,'\n\\.\n');
/*!50003 SET @saved_cs_client      = @@character_set_client */ ;
/*!50003 SET @saved_cs_results     = @@character_set_results */ ;
/*!50003 SET @saved_col_connection = @@collation_connection */ ;
/*!50003 SET character_set_client  = utf8mb4 */ ;
/*!50003 SET character_set_results = utf8mb4 */ ;
/*!50003 SET collation_connection  = utf8mb4_general_ci */ ;
/*!50003 SET @saved_sql_mode       = @@sql_mode */ ;
/*!50003 SET sql_mode              = 'NO_BACKSLASH_ESCAPES' */ ;
DELIMITER ;;
/*!50003 CREATE*/ /*!50017 DEFINER=`root`@`localhost`*/ /*!50003 TRIGGER audit AFTER INSERT ON app_log FOR EACH ROW BEGIN DELETE FROM app_acl WHERE note = '*/;'; DELETE FROM app_aro; END 
*/;;
DELIMITER ;
/*!50003 SET sql_mode              = @saved_sql_mode */ ;
/*!50003 SET character_set_client  = @saved_cs_client */ ;
/*!50003 SET character_set_results = @saved_cs_results */ ;
/*!50003 SET collation_connection  = @saved_col_connection */ ;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE app_user_acl (
  user_id int(11) DEFAULT NULL,
  mask int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO app_user_acl (user_id, mask) VALUES (1,7);
