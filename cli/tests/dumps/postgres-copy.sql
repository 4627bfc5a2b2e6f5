--
-- PostgreSQL database dump
--

\restrict SpUYZk9UxScMKvEcTkgqYnmJhttVg68Zne0tZn8e88e9cRxHpnc0boh1r1FIJA3

-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

ALTER TABLE ONLY public.app_acl DROP CONSTRAINT app_acl_pkey;
DROP TABLE public.app_user_acl;
DROP TABLE public.app_log;
DROP TABLE public.app_groups_axo_map;
DROP TABLE public.app_groups_aro_map;
DROP TABLE public.app_axo_sections;
DROP TABLE public.app_axo_map;
DROP TABLE public.app_axo_groups_map;
DROP TABLE public.app_axo_groups;
DROP TABLE public.app_axo;
DROP TABLE public.app_aro_sections;
DROP TABLE public.app_aro_map;
DROP TABLE public.app_aro_groups_map;
DROP TABLE public.app_aro_groups;
DROP TABLE public.app_aro;
DROP TABLE public.app_aco_sections;
DROP TABLE public.app_aco_map;
DROP TABLE public.app_aco;
DROP TABLE public.app_acl_sections;
DROP TABLE public.app_acl;
DROP FUNCTION public.wipe();
--
-- Name: wipe(); Type: FUNCTION; Schema: public; Owner: postgres
--

CREATE FUNCTION public.wipe() RETURNS void
    LANGUAGE sql
    AS $$ SELECT 'it''s'; DELETE FROM app_acl; $$;


ALTER FUNCTION public.wipe() OWNER TO postgres;

SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: app_acl; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_acl (
    id integer NOT NULL,
    section_value character varying(230),
    allow integer,
    enabled integer,
    return_value text,
    note text,
    updated_date integer
);


ALTER TABLE public.app_acl OWNER TO postgres;

--
-- Name: app_acl_sections; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_acl_sections (
    id integer,
    value character varying(230),
    order_value integer,
    name character varying(230),
    hidden integer
);


ALTER TABLE public.app_acl_sections OWNER TO postgres;

--
-- Name: app_aco; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_aco (
    id integer,
    section_value character varying(240),
    value character varying(240),
    order_value integer,
    name character varying(255),
    hidden integer
);


ALTER TABLE public.app_aco OWNER TO postgres;

--
-- Name: app_aco_map; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_aco_map (
    acl_id integer,
    section_value character varying(230),
    value character varying(230)
);


ALTER TABLE public.app_aco_map OWNER TO postgres;

--
-- Name: app_aco_sections; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_aco_sections (
    id integer,
    value character varying(230),
    order_value integer,
    name character varying(230),
    hidden integer
);


ALTER TABLE public.app_aco_sections OWNER TO postgres;

--
-- Name: app_aro; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_aro (
    id integer,
    section_value character varying(240),
    value character varying(240),
    order_value integer,
    name character varying(255),
    hidden integer
);


ALTER TABLE public.app_aro OWNER TO postgres;

--
-- Name: app_aro_groups; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_aro_groups (
    id integer,
    parent_id integer,
    lft integer,
    rgt integer,
    name character varying(255),
    value character varying(255)
);


ALTER TABLE public.app_aro_groups OWNER TO postgres;

--
-- Name: app_aro_groups_map; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_aro_groups_map (
    acl_id integer,
    group_id integer
);


ALTER TABLE public.app_aro_groups_map OWNER TO postgres;

--
-- Name: app_aro_map; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_aro_map (
    acl_id integer,
    section_value character varying(230),
    value character varying(230)
);


ALTER TABLE public.app_aro_map OWNER TO postgres;

--
-- Name: app_aro_sections; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_aro_sections (
    id integer,
    value character varying(230),
    order_value integer,
    name character varying(230),
    hidden integer
);


ALTER TABLE public.app_aro_sections OWNER TO postgres;

--
-- Name: app_axo; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_axo (
    id integer,
    value character varying(240),
    section_value character varying(240),
    added_by character varying(9),
    order_value integer,
    name character varying(255),
    hidden integer
);


ALTER TABLE public.app_axo OWNER TO postgres;

--
-- Name: app_axo_groups; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_axo_groups (
    id integer,
    parent_id integer,
    lft integer,
    rgt integer,
    name character varying(255),
    value character varying(255)
);


ALTER TABLE public.app_axo_groups OWNER TO postgres;

--
-- Name: app_axo_groups_map; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_axo_groups_map (
    acl_id integer,
    group_id integer
);


ALTER TABLE public.app_axo_groups_map OWNER TO postgres;

--
-- Name: app_axo_map; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_axo_map (
    acl_id integer,
    section_value character varying(230),
    value character varying(230)
);


ALTER TABLE public.app_axo_map OWNER TO postgres;

--
-- Name: app_axo_sections; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_axo_sections (
    id integer,
    value character varying(230),
    order_value integer,
    name character varying(230),
    hidden integer
);


ALTER TABLE public.app_axo_sections OWNER TO postgres;

--
-- Name: app_groups_aro_map; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_groups_aro_map (
    group_id integer,
    aro_id integer
);


ALTER TABLE public.app_groups_aro_map OWNER TO postgres;

--
-- Name: app_groups_axo_map; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_groups_axo_map (
    group_id integer,
    axo_id integer
);


ALTER TABLE public.app_groups_axo_map OWNER TO postgres;

--
-- Name: app_log; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_log (
    id integer,
    line text
);


ALTER TABLE public.app_log OWNER TO postgres;

--
-- Name: app_user_acl; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.app_user_acl (
    user_id integer,
    mask integer
);


ALTER TABLE public.app_user_acl OWNER TO postgres;

--
-- Data for Name: app_acl; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_acl (id, section_value, allow, enabled, return_value, note, updated_date) FROM stdin;
1	system	0	1	\N	Two lines:\na tab\tand a backslash \\ 'quoted' "twice"; -- café	100
2	user	1	1	0.20	\N	200
3	user	1	1			300
4	user	1	0		disabled	300
5	user	1	1		only a deleted resource group	400
6	user	1	1		a deleted user	500
7	user	0	1		the same date as 6	500
\.


--
-- Data for Name: app_acl_sections; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_acl_sections (id, value, order_value, name, hidden) FROM stdin;
1	system	1	System	0
2	user	2	User	0
\.


--
-- Data for Name: app_aco; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_aco (id, section_value, value, order_value, name, hidden) FROM stdin;
1	app	view	1	View	0
2	app	edit	2	Edit	0
\.


--
-- Data for Name: app_aco_map; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_aco_map (acl_id, section_value, value) FROM stdin;
1	app	view
2	app	view
3	app	edit
4	app	view
5	app	edit
6	app	edit
7	app	edit
55	app	edit
\.


--
-- Data for Name: app_aco_sections; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_aco_sections (id, value, order_value, name, hidden) FROM stdin;
1	app	1	Application	0
\.


--
-- Data for Name: app_aro; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_aro (id, section_value, value, order_value, name, hidden) FROM stdin;
1	users	ana	1	Ana O'Neil	0
2	users	mary jane	2	Mary Jane	1
3	users	josé	3	José €	0
\.


--
-- Data for Name: app_aro_groups; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_aro_groups (id, parent_id, lft, rgt, name, value) FROM stdin;
1	0	1	14	All	all
2	1	2	9	Sales	sales
3	1	10	13	Ops	ops
4	3	11	12	Night shift	night shift
\.


--
-- Data for Name: app_aro_groups_map; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_aro_groups_map (acl_id, group_id) FROM stdin;
1	3
2	2
3	1
4	1
5	1
\.


--
-- Data for Name: app_aro_map; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_aro_map (acl_id, section_value, value) FROM stdin;
6	users	gone
7	users	mary jane
\.


--
-- Data for Name: app_aro_sections; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_aro_sections (id, value, order_value, name, hidden) FROM stdin;
1	users	-1	Üsers	1
\.


--
-- Data for Name: app_axo; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_axo (id, value, section_value, added_by, order_value, name, hidden) FROM stdin;
1	home	pages	\N	1	Home	0
2	loose	pages	x	2	Loose	0
\.


--
-- Data for Name: app_axo_groups; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_axo_groups (id, parent_id, lft, rgt, name, value) FROM stdin;
1	0	1	2	Site	site
\.


--
-- Data for Name: app_axo_groups_map; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_axo_groups_map (acl_id, group_id) FROM stdin;
3	1
5	9
\.


--
-- Data for Name: app_axo_map; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_axo_map (acl_id, section_value, value) FROM stdin;
5	pages	loose
7	pages	home
\.


--
-- Data for Name: app_axo_sections; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_axo_sections (id, value, order_value, name, hidden) FROM stdin;
\.


--
-- Data for Name: app_groups_aro_map; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_groups_aro_map (group_id, aro_id) FROM stdin;
2	1
3	1
4	2
2	3
2	77
66	1
\.


--
-- Data for Name: app_groups_axo_map; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_groups_axo_map (group_id, axo_id) FROM stdin;
1	1
\.


--
-- Data for Name: app_log; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_log (id, line) FROM stdin;
1	INSERT INTO app_acl VALUES (99,'user',1,1,'','',1); -- */ \\
2	\n\\.\n
\.


--
-- Data for Name: app_user_acl; Type: TABLE DATA; Schema: public; Owner: postgres
--

COPY public.app_user_acl (user_id, mask) FROM stdin;
1	7
\.


--
-- Name: app_acl app_acl_pkey; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.app_acl
    ADD CONSTRAINT app_acl_pkey PRIMARY KEY (id);


--
-- PostgreSQL database dump complete
--

\unrestrict SpUYZk9UxScMKvEcTkgqYnmJhttVg68Zne0tZn8e88e9cRxHpnc0boh1r1FIJA3

