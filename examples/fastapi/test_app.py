"""Needs a new server with ../drive.yaml, named by GACL_SERVER."""

from app import app, replica
from fastapi.testclient import TestClient


def test_reading_listing_and_sharing():
    ana, cy = (TestClient(app, headers={"X-User": user}) for user in ["ana", "cy"])
    assert ana.get("/documents/1").json() == "Note 01"
    assert [
        ana.get("/documents/2").status_code,
        ana.get("/documents/99").status_code,
        cy.get("/documents/1").status_code,
    ] == [403] * 3
    assert ana.get("/documents?page=1").json() == ["Note 09", "Note 10", "Note 12", "Note 13", "Note 15"]
    assert cy.get("/documents").json() == []
    assert cy.put("/folders/plans/viewers/cy").status_code == 403
    assert ana.put("/folders/plans/viewers/cy").status_code == 204
    assert cy.get("/documents").json() == ana.get("/documents").json() != []
    replica.close()
    assert [cy.get("/documents/1").status_code, cy.get("/documents").status_code] == [503] * 2
