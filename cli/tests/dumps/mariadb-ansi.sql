/*M!999999\- enable the sandbox mode */ 
/*!40103 SET @OLD_TIME_ZONE=@@TIME_ZONE */;
/*!40103 SET TIME_ZONE='+00:00' */;
/*!40014 SET @OLD_UNIQUE_CHECKS=@@UNIQUE_CHECKS, UNIQUE_CHECKS=0 */;
/*!40014 SET @OLD_FOREIGN_KEY_CHECKS=@@FOREIGN_KEY_CHECKS, FOREIGN_KEY_CHECKS=0 */;
/*!40101 SET @OLD_SQL_MODE=@@SQL_MODE, SQL_MODE='NO_AUTO_VALUE_ON_ZERO,ANSI' */;
/*!40111 SET @OLD_SQL_NOTES=@@SQL_NOTES, SQL_NOTES=0 */;
DROP TABLE IF EXISTS "app_acl";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_acl" (
  "id" int(11) NOT NULL,
  "section_value" varchar(230) DEFAULT NULL,
  "allow" int(11) DEFAULT NULL,
  "enabled" int(11) DEFAULT NULL,
  "return_value" text DEFAULT NULL,
  "note" text DEFAULT NULL,
  "updated_date" int(11) DEFAULT NULL,
  PRIMARY KEY ("id")
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_acl" WRITE;
/*!40000 ALTER TABLE "app_acl" DISABLE KEYS */;
INSERT IGNORE INTO "app_acl" VALUES
(1,'system',0,1,NULL,'Two lines:\na tab	and a backslash \\ \'quoted\' \"twice\"; -- café',100),
(2,'user',1,1,'0.20',NULL,200),
(3,'user',1,1,'','',300),
(4,'user',1,0,'','disabled',300),
(5,'user',1,1,'','only a deleted resource group',400),
(6,'user',1,1,'','a deleted user',500),
(7,'user',0,1,'','the same date as 6',500);
/*!40000 ALTER TABLE "app_acl" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_acl_sections";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_acl_sections" (
  "id" int(11) DEFAULT NULL,
  "value" varchar(230) DEFAULT NULL,
  "order_value" int(11) DEFAULT NULL,
  "name" varchar(230) DEFAULT NULL,
  "hidden" int(11) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_acl_sections" WRITE;
/*!40000 ALTER TABLE "app_acl_sections" DISABLE KEYS */;
INSERT IGNORE INTO "app_acl_sections" VALUES
(1,'system',1,'System',0),
(2,'user',2,'User',0);
/*!40000 ALTER TABLE "app_acl_sections" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_aco";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_aco" (
  "id" int(11) DEFAULT NULL,
  "section_value" varchar(240) DEFAULT NULL,
  "value" varchar(240) DEFAULT NULL,
  "order_value" int(11) DEFAULT NULL,
  "name" varchar(255) DEFAULT NULL,
  "hidden" int(11) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_aco" WRITE;
/*!40000 ALTER TABLE "app_aco" DISABLE KEYS */;
INSERT IGNORE INTO "app_aco" VALUES
(1,'app','view',1,'View',0),
(2,'app','edit',2,'Edit',0);
/*!40000 ALTER TABLE "app_aco" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_aco_map";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_aco_map" (
  "acl_id" int(11) DEFAULT NULL,
  "section_value" varchar(230) DEFAULT NULL,
  "value" varchar(230) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_aco_map" WRITE;
/*!40000 ALTER TABLE "app_aco_map" DISABLE KEYS */;
INSERT IGNORE INTO "app_aco_map" VALUES
(1,'app','view'),
(2,'app','view'),
(3,'app','edit'),
(4,'app','view'),
(5,'app','edit'),
(6,'app','edit'),
(7,'app','edit'),
(55,'app','edit');
/*!40000 ALTER TABLE "app_aco_map" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_aco_sections";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_aco_sections" (
  "id" int(11) DEFAULT NULL,
  "value" varchar(230) DEFAULT NULL,
  "order_value" int(11) DEFAULT NULL,
  "name" varchar(230) DEFAULT NULL,
  "hidden" int(11) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_aco_sections" WRITE;
/*!40000 ALTER TABLE "app_aco_sections" DISABLE KEYS */;
INSERT IGNORE INTO "app_aco_sections" VALUES
(1,'app',1,'Application',0);
/*!40000 ALTER TABLE "app_aco_sections" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_aro";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_aro" (
  "id" int(11) DEFAULT NULL,
  "section_value" varchar(240) DEFAULT NULL,
  "value" varchar(240) DEFAULT NULL,
  "order_value" int(11) DEFAULT NULL,
  "name" varchar(255) DEFAULT NULL,
  "hidden" int(11) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_aro" WRITE;
/*!40000 ALTER TABLE "app_aro" DISABLE KEYS */;
INSERT IGNORE INTO "app_aro" VALUES
(1,'users','ana',1,'Ana O\'Neil',0),
(2,'users','mary jane',2,'Mary Jane',1),
(3,'users','josé',3,'José €',0);
/*!40000 ALTER TABLE "app_aro" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_aro_groups";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_aro_groups" (
  "id" int(11) DEFAULT NULL,
  "parent_id" int(11) DEFAULT NULL,
  "lft" int(11) DEFAULT NULL,
  "rgt" int(11) DEFAULT NULL,
  "name" varchar(255) DEFAULT NULL,
  "value" varchar(255) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_aro_groups" WRITE;
/*!40000 ALTER TABLE "app_aro_groups" DISABLE KEYS */;
INSERT IGNORE INTO "app_aro_groups" VALUES
(1,0,1,14,'All','all'),
(2,1,2,9,'Sales','sales'),
(3,1,10,13,'Ops','ops'),
(4,3,11,12,'Night shift','night shift');
/*!40000 ALTER TABLE "app_aro_groups" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_aro_groups_map";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_aro_groups_map" (
  "acl_id" int(11) DEFAULT NULL,
  "group_id" int(11) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_aro_groups_map" WRITE;
/*!40000 ALTER TABLE "app_aro_groups_map" DISABLE KEYS */;
INSERT IGNORE INTO "app_aro_groups_map" VALUES
(1,3),
(2,2),
(3,1),
(4,1),
(5,1);
/*!40000 ALTER TABLE "app_aro_groups_map" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_aro_map";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_aro_map" (
  "acl_id" int(11) DEFAULT NULL,
  "section_value" varchar(230) DEFAULT NULL,
  "value" varchar(230) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_aro_map" WRITE;
/*!40000 ALTER TABLE "app_aro_map" DISABLE KEYS */;
INSERT IGNORE INTO "app_aro_map" VALUES
(6,'users','gone'),
(7,'users','mary jane');
/*!40000 ALTER TABLE "app_aro_map" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_aro_sections";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_aro_sections" (
  "id" int(11) DEFAULT NULL,
  "value" varchar(230) DEFAULT NULL,
  "order_value" int(11) DEFAULT NULL,
  "name" varchar(230) DEFAULT NULL,
  "hidden" int(11) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_aro_sections" WRITE;
/*!40000 ALTER TABLE "app_aro_sections" DISABLE KEYS */;
INSERT IGNORE INTO "app_aro_sections" VALUES
(1,'users',-1,'Üsers',1);
/*!40000 ALTER TABLE "app_aro_sections" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_axo";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_axo" (
  "id" int(11) DEFAULT NULL,
  "value" varchar(240) DEFAULT NULL,
  "section_value" varchar(240) DEFAULT NULL,
  "added_by" varchar(9) DEFAULT NULL,
  "order_value" int(11) DEFAULT NULL,
  "name" varchar(255) DEFAULT NULL,
  "hidden" int(11) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_axo" WRITE;
/*!40000 ALTER TABLE "app_axo" DISABLE KEYS */;
INSERT IGNORE INTO "app_axo" VALUES
(1,'home','pages',NULL,1,'Home',0),
(2,'loose','pages','x',2,'Loose',0);
/*!40000 ALTER TABLE "app_axo" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_axo_groups";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_axo_groups" (
  "id" int(11) DEFAULT NULL,
  "parent_id" int(11) DEFAULT NULL,
  "lft" int(11) DEFAULT NULL,
  "rgt" int(11) DEFAULT NULL,
  "name" varchar(255) DEFAULT NULL,
  "value" varchar(255) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_axo_groups" WRITE;
/*!40000 ALTER TABLE "app_axo_groups" DISABLE KEYS */;
INSERT IGNORE INTO "app_axo_groups" VALUES
(1,0,1,2,'Site','site');
/*!40000 ALTER TABLE "app_axo_groups" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_axo_groups_map";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_axo_groups_map" (
  "acl_id" int(11) DEFAULT NULL,
  "group_id" int(11) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_axo_groups_map" WRITE;
/*!40000 ALTER TABLE "app_axo_groups_map" DISABLE KEYS */;
INSERT IGNORE INTO "app_axo_groups_map" VALUES
(3,1),
(5,9);
/*!40000 ALTER TABLE "app_axo_groups_map" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_axo_map";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_axo_map" (
  "acl_id" int(11) DEFAULT NULL,
  "section_value" varchar(230) DEFAULT NULL,
  "value" varchar(230) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_axo_map" WRITE;
/*!40000 ALTER TABLE "app_axo_map" DISABLE KEYS */;
INSERT IGNORE INTO "app_axo_map" VALUES
(5,'pages','loose'),
(7,'pages','home');
/*!40000 ALTER TABLE "app_axo_map" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_axo_sections";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_axo_sections" (
  "id" int(11) DEFAULT NULL,
  "value" varchar(230) DEFAULT NULL,
  "order_value" int(11) DEFAULT NULL,
  "name" varchar(230) DEFAULT NULL,
  "hidden" int(11) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_axo_sections" WRITE;
/*!40000 ALTER TABLE "app_axo_sections" DISABLE KEYS */;
/*!40000 ALTER TABLE "app_axo_sections" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_groups_aro_map";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_groups_aro_map" (
  "group_id" int(11) DEFAULT NULL,
  "aro_id" int(11) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_groups_aro_map" WRITE;
/*!40000 ALTER TABLE "app_groups_aro_map" DISABLE KEYS */;
INSERT IGNORE INTO "app_groups_aro_map" VALUES
(2,1),
(3,1),
(4,2),
(2,3),
(2,77),
(66,1);
/*!40000 ALTER TABLE "app_groups_aro_map" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_groups_axo_map";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_groups_axo_map" (
  "group_id" int(11) DEFAULT NULL,
  "axo_id" int(11) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_groups_axo_map" WRITE;
/*!40000 ALTER TABLE "app_groups_axo_map" DISABLE KEYS */;
INSERT IGNORE INTO "app_groups_axo_map" VALUES
(1,1);
/*!40000 ALTER TABLE "app_groups_axo_map" ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS "app_log";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_log" (
  "id" int(11) DEFAULT NULL,
  "line" text DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_log" WRITE;
/*!40000 ALTER TABLE "app_log" DISABLE KEYS */;
INSERT IGNORE INTO "app_log" VALUES
(1,'INSERT INTO app_acl VALUES (99,\'user\',1,1,\'\',\'\',1); -- */ \\'),
(2,'\n\\.\n');
/*!40000 ALTER TABLE "app_log" ENABLE KEYS */;
UNLOCK TABLES;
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
DROP TABLE IF EXISTS "app_user_acl";
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE "app_user_acl" (
  "user_id" int(11) DEFAULT NULL,
  "mask" int(11) DEFAULT NULL
);
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES "app_user_acl" WRITE;
/*!40000 ALTER TABLE "app_user_acl" DISABLE KEYS */;
INSERT IGNORE INTO "app_user_acl" VALUES
(1,7);
/*!40000 ALTER TABLE "app_user_acl" ENABLE KEYS */;
UNLOCK TABLES;
/*!40103 SET TIME_ZONE=@OLD_TIME_ZONE */;

/*!40101 SET SQL_MODE=@OLD_SQL_MODE */;
/*!40014 SET FOREIGN_KEY_CHECKS=@OLD_FOREIGN_KEY_CHECKS */;
/*!40014 SET UNIQUE_CHECKS=@OLD_UNIQUE_CHECKS */;
/*!40111 SET SQL_NOTES=@OLD_SQL_NOTES */;

