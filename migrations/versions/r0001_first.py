"""The first schema."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0001"
down_revision = None

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
JSON = sa.JSON().with_variant(JSONB(), "postgresql")
MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "campaigns",
        sa.Column("id", ID, nullable=False),
        sa.Column("name", NAME, nullable=False),
        sa.Column("state", NAME, nullable=False),
        sa.Column("priority", sa.Integer(), nullable=False),
        sa.Column("audit", JSON),
        sa.Column("limits", sa.Text(), nullable=False),
        sa.Column("tally", JSON, nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("finished_at", MOMENT),
        sa.PrimaryKeyConstraint("id", name="pk_campaigns"),
        sa.UniqueConstraint("name", name="uq_campaigns_name"),
    )
    op.create_table(
        "fields",
        sa.Column("id", ID, nullable=False),
        sa.Column("label", NAME, nullable=False),
        sa.Column("degree", sa.Integer(), nullable=False),
        sa.Column("discriminant", sa.BigInteger(), nullable=False),
        sa.Column("polynomial", JSON, nullable=False),
        sa.Column("class_number", sa.Integer(), nullable=False),
        sa.Column("narrow_class_number", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_fields"),
        sa.UniqueConstraint("label", name="uq_fields_label"),
    )
    op.create_index("ix_fields_order", "fields", ["degree", "discriminant", "label"])
    op.create_table(
        "workers",
        sa.Column("name", NAME, nullable=False),
        sa.Column("role", NAME, nullable=False),
        sa.Column("campaign_id", ID),
        sa.Column("host", sa.Text(), nullable=False),
        sa.Column("machine", NAME, nullable=False),
        sa.Column("pid", sa.Integer(), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("slots", sa.Integer(), nullable=False),
        sa.Column("memory", sa.BigInteger(), nullable=False),
        sa.Column("children", JSON, nullable=False),
        sa.Column("started_at", MOMENT, nullable=False),
        sa.Column("heartbeat_at", MOMENT, nullable=False),
        sa.Column("alive_until", MOMENT, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_workers"),
    )
    op.create_table(
        "domains",
        sa.Column("id", ID, nullable=False),
        sa.Column("field_id", ID, nullable=False),
        sa.Column("method", NAME, nullable=False),
        sa.Column("discriminant", NAME, nullable=False),
        sa.Column("variant", NAME, nullable=False),
        sa.Column("summary", JSON),
        sa.Column("error", sa.Text()),
        sa.Column("version", sa.Text()),
        sa.Column("worker", sa.Text()),
        sa.Column("computed_at", MOMENT),
        sa.Column("data", sa.LargeBinary()),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name="fk_domains_field_id"),
        sa.PrimaryKeyConstraint("id", name="pk_domains"),
        sa.UniqueConstraint("field_id", "method", "discriminant", "variant", name="uq_domains_field_id"),
    )
    op.create_index("ix_domains_built", "domains", ["computed_at"])
    op.create_table(
        "jobs",
        sa.Column("id", ID, nullable=False),
        sa.Column("campaign_id", ID, nullable=False),
        sa.Column("kind", NAME, nullable=False),
        sa.Column("key", NAME, nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("payload", JSON, nullable=False),
        sa.Column("seconds", sa.Double(), nullable=False),
        sa.Column("priority", sa.Integer(), nullable=False),
        sa.Column("state", NAME, nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("lease", NAME),
        sa.Column("lease_until", MOMENT),
        sa.Column("worker", NAME),
        sa.Column("error", sa.Text()),
        sa.Column("published_at", MOMENT),
        sa.Column("started_at", MOMENT),
        sa.Column("finished_at", MOMENT),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaigns.id"], name="fk_jobs_campaign_id"),
        sa.PrimaryKeyConstraint("id", name="pk_jobs"),
    )
    op.create_index(
        "ix_jobs_key",
        "jobs",
        ["key"],
        unique=True,
        sqlite_where=sa.text("state IN ('waiting', 'running')"),
        postgresql_where=sa.text("state IN ('waiting', 'running')"),
    )
    op.create_index("ix_jobs_state", "jobs", ["state", "campaign_id"])
    op.create_table(
        "primes",
        sa.Column("field_id", ID, nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("label", NAME, nullable=False),
        sa.Column("norm", sa.BigInteger(), nullable=False),
        sa.Column("generators", JSON, nullable=False),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name="fk_primes_field_id"),
        sa.PrimaryKeyConstraint("field_id", "position", name="pk_primes"),
    )
    op.create_table(
        "requests",
        sa.Column("id", ID, nullable=False),
        sa.Column("campaign_id", ID, nullable=False),
        sa.Column("digest", NAME, nullable=False),
        sa.Column("subject", NAME, nullable=False),
        sa.Column("content", JSON, nullable=False),
        sa.Column("state", NAME, nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("cursor", sa.BigInteger(), nullable=False),
        sa.Column("error", sa.Text()),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaigns.id"], name="fk_requests_campaign_id"),
        sa.PrimaryKeyConstraint("id", name="pk_requests"),
        sa.UniqueConstraint("campaign_id", "digest", name="uq_requests_campaign_id"),
    )
    op.create_index("ix_requests_state", "requests", ["campaign_id", "state", "id"])
    op.create_table(
        "spaces",
        sa.Column("id", ID, nullable=False),
        sa.Column("label", NAME, nullable=False),
        sa.Column("field_id", ID, nullable=False),
        sa.Column("level_norm", sa.BigInteger(), nullable=False),
        sa.Column("level_index", sa.Integer(), nullable=False),
        sa.Column("level_generators", JSON, nullable=False),
        sa.Column("weight", NAME, nullable=False),
        sa.Column("weight_max", sa.Integer(), nullable=False),
        sa.Column("parallel", sa.Boolean(), nullable=False),
        sa.Column("cusp_dimension", sa.Integer()),
        sa.Column("new_dimension", sa.Integer()),
        sa.Column("domain_id", ID),
        sa.Column("bound", sa.Integer()),
        sa.Column("prime_count", sa.Integer()),
        sa.Column("orbit_count", sa.Integer()),
        sa.Column("generation", sa.Integer(), nullable=False),
        sa.Column("version", sa.Text()),
        sa.Column("worker", sa.Text()),
        sa.Column("computed_at", MOMENT),
        sa.ForeignKeyConstraint(["domain_id"], ["domains.id"], name="fk_spaces_domain_id"),
        sa.ForeignKeyConstraint(["field_id"], ["fields.id"], name="fk_spaces_field_id"),
        sa.PrimaryKeyConstraint("id", name="pk_spaces"),
        sa.UniqueConstraint("label", name="uq_spaces_label"),
    )
    op.create_index("ix_spaces_domain", "spaces", ["domain_id"])
    op.create_index(
        "ix_spaces_order", "spaces", ["field_id", "level_norm", "level_index", "weight_max", "weight"], unique=True
    )
    op.create_table(
        "audits",
        sa.Column("space_id", ID, nullable=False),
        sa.Column("passed", sa.Boolean(), nullable=False),
        sa.Column("outcome", JSON, nullable=False),
        sa.Column("version", sa.Text()),
        sa.Column("worker", sa.Text()),
        sa.Column("computed_at", MOMENT),
        sa.ForeignKeyConstraint(["space_id"], ["spaces.id"], name="fk_audits_space_id"),
        sa.PrimaryKeyConstraint("space_id", name="pk_audits"),
    )
    op.create_table(
        "campaign_spaces",
        sa.Column("campaign_id", ID, nullable=False),
        sa.Column("space_id", ID, nullable=False),
        sa.Column("bound", sa.Integer(), nullable=False),
        sa.Column("state", NAME, nullable=False),
        sa.Column("seconds", sa.Double(), nullable=False),
        sa.Column("spent", sa.Double(), nullable=False),
        sa.Column("alone", sa.Boolean(), nullable=False),
        sa.Column("error", sa.Text()),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaigns.id"], name="fk_campaign_spaces_campaign_id"),
        sa.ForeignKeyConstraint(["space_id"], ["spaces.id"], name="fk_campaign_spaces_space_id"),
        sa.PrimaryKeyConstraint("campaign_id", "space_id", name="pk_campaign_spaces"),
    )
    op.create_index("ix_campaign_spaces_space", "campaign_spaces", ["space_id"])
    op.create_index("ix_campaign_spaces_state", "campaign_spaces", ["campaign_id", "state", "space_id"])
    op.create_table(
        "hecke_data",
        sa.Column("id", ID, nullable=False),
        sa.Column("space_id", ID, nullable=False),
        sa.Column("kind", NAME, nullable=False),
        sa.Column("primes", JSON, nullable=False),
        sa.Column("version", sa.Text()),
        sa.Column("worker", sa.Text()),
        sa.Column("computed_at", MOMENT),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["space_id"], ["spaces.id"], name="fk_hecke_data_space_id"),
        sa.PrimaryKeyConstraint("id", name="pk_hecke_data"),
    )
    op.create_index("ix_hecke_data_space", "hecke_data", ["space_id", "kind"])
    op.create_table(
        "job_spaces",
        sa.Column("job_id", ID, nullable=False),
        sa.Column("space_id", ID, nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_job_spaces_job_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["space_id"], ["spaces.id"], name="fk_job_spaces_space_id"),
        sa.PrimaryKeyConstraint("job_id", "space_id", name="pk_job_spaces"),
    )
    op.create_index("ix_job_spaces_space", "job_spaces", ["space_id"])
    op.create_table(
        "level_primes",
        sa.Column("space_id", ID, nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("label", NAME, nullable=False),
        sa.Column("norm", sa.BigInteger(), nullable=False),
        sa.Column("p", sa.BigInteger(), nullable=False),
        sa.Column("exponent", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["space_id"], ["spaces.id"], name="fk_level_primes_space_id"),
        sa.PrimaryKeyConstraint("space_id", "position", name="pk_level_primes"),
    )
    op.create_index("ix_level_primes_label", "level_primes", ["label", "space_id", "position"])
    op.create_index("ix_level_primes_p", "level_primes", ["p", "space_id"])
    op.create_table(
        "newforms",
        sa.Column("space_id", ID, nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("label", NAME, nullable=False),
        sa.Column("field_label", NAME, nullable=False),
        sa.Column("field_degree", sa.Integer(), nullable=False),
        sa.Column("field_discriminant", sa.BigInteger(), nullable=False),
        sa.Column("level_norm", sa.BigInteger(), nullable=False),
        sa.Column("level_index", sa.Integer(), nullable=False),
        sa.Column("weight", NAME, nullable=False),
        sa.Column("weight_max", sa.Integer(), nullable=False),
        sa.Column("parallel", sa.Boolean(), nullable=False),
        sa.Column("dimension", sa.Integer(), nullable=False),
        sa.Column("signs", NAME, nullable=False),
        sa.Column("root_number", sa.SmallInteger(), nullable=False),
        sa.Column("cm", sa.Boolean()),
        sa.Column("base_change", sa.Boolean()),
        sa.Column("hecke_degree", sa.Integer(), nullable=False),
        sa.Column("hecke_key", sa.BigInteger(), nullable=False),
        sa.Column("hecke_polynomial", NAME),
        sa.ForeignKeyConstraint(["space_id"], ["spaces.id"], name="fk_newforms_space_id"),
        sa.PrimaryKeyConstraint("space_id", "number", name="pk_newforms"),
        sa.UniqueConstraint("label", name="uq_newforms_label"),
    )
    op.create_index("ix_newforms_base_change", "newforms", ["base_change", "root_number"])
    op.create_index(
        "ix_newforms_counts",
        "newforms",
        [
            "dimension",
            "root_number",
            "weight_max",
            "parallel",
            "field_degree",
            "field_discriminant",
            "cm",
            "base_change",
        ],
    )
    op.create_index("ix_newforms_dimension", "newforms", ["dimension", "level_norm"])
    op.create_index("ix_newforms_discriminant", "newforms", ["field_discriminant"])
    op.create_index("ix_newforms_field", "newforms", ["field_label", "level_norm", "level_index"])
    op.create_index("ix_newforms_hecke_key", "newforms", ["hecke_key", "hecke_polynomial"])
    op.create_index("ix_newforms_level", "newforms", ["level_norm", "level_index"])
    op.create_index(
        "ix_newforms_order",
        "newforms",
        [
            "field_degree",
            "field_discriminant",
            "field_label",
            "level_norm",
            "level_index",
            "weight_max",
            "weight",
            "number",
        ],
    )
    op.create_index("ix_newforms_properties", "newforms", ["cm", "base_change", "root_number"])
    op.create_index("ix_newforms_weight", "newforms", ["weight_max", "parallel"])
    op.create_table(
        "newform_records",
        sa.Column("space_id", ID, nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("traces", sa.LargeBinary(), nullable=False),
        sa.Column("record", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["space_id", "number"], ["newforms.space_id", "newforms.number"], name="fk_newform_records_space_id"
        ),
        sa.PrimaryKeyConstraint("space_id", "number", name="pk_newform_records"),
    )
