-- The tables of ims_icscf, for which Kamailio ships no SQLite schema.
create table nds_trusted_domains(id integer primary key, trusted_domain varchar(83));
create table s_cscf(id integer primary key, name varchar(83), s_cscf_uri varchar(83));
create table s_cscf_capabilities(id integer primary key, id_s_cscf integer, capability integer);
insert into s_cscf values(1, 'scscf', 'sip:127.0.0.13:5060');
